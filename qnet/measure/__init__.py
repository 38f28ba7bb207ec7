"""From simulated chains to figures with honest intervals: warm-up, batches, results and races."""
