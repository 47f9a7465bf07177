"""One algorithm a file, each a pure step from a state and a generator to a new state."""
