"""A follow-up in pure steps: plan, run, review, conclude."""
