"""inspnest study: seeded, resumable campaigns on the workers."""
