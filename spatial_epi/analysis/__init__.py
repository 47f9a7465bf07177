"""What is done with models and problems: sensitivity, selection, identification, inversion and scoring."""
