"""The sparse solver, which lists the reachable states of any table."""
