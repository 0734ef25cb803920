"""Replaying archived triggers."""
