"""Visits become a spec."""
