"""Models as data: the declaration, parameters that vary in time and space, and the built-in models."""
