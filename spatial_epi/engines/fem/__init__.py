"""The reference engine: P1 finite elements in DOLFINx."""
