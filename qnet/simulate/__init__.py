"""The event loop, and the chains that it advances."""
