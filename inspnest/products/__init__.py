"""The files and pages that are made of a result."""
