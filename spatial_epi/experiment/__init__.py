"""A model on a domain, with its observations: all that inference and prediction start from."""
