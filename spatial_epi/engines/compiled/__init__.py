"""The fast engine: C generated from the declaration, with parameter sets in the lanes of a vector."""
