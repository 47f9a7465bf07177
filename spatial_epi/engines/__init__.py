"""Forward maps: they turn batches of parameter values into observables by time and place."""
