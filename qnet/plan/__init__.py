"""What a planner asks: what a change would do, and how many servers the targets take."""
