"""The parts of the [incubation] stage: its inputs, its fits, and their presentation."""
