"""The service: intake, queue, follow-up and bus, on one event loop."""
