"""Dai and Gluzman's three algorithms, on episodes of the uniformized network."""
