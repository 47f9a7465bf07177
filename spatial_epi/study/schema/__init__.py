"""Every key of a study file. The reference page is generated from these classes."""
