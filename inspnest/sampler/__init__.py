"""Nested sampling of any prior and likelihood. Nothing here knows of gravitational waves."""
