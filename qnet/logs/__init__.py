"""From an event log to a spec: reading its rows, and estimating a network from them."""
