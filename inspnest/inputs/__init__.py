"""Inputs: from users' files and messages to triggers, strain and PSDs."""
