"""The result, and the files and pages that are made from it."""
