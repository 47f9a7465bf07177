"""What is done with an experiment, a folder for each method. No method imports another."""
