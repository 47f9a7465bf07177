"""The same draws run forward under several plans, and what each plan averts."""
