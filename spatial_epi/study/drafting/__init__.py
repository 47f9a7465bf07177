"""A first study from a user's files, for `spatial-epi init`."""
