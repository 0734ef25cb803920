"""The inspnest service and its command line."""
