"""Re-ranking a search."""
