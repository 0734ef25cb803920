"""Re-ranking a search: cheap odds for many triggers, a fitted noise model, and significance."""
