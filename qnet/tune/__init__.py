"""Rules with parameters, and the search for the best rule."""
