"""The clock simulator: an event calendar, true distributions, and jobs that know when they came."""
