"""What follows from the rates alone: the load, the fluid model and the time scale."""
