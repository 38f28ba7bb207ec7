"""The box sweep: the fast solver, for networks with no features beyond the spec's keys."""
