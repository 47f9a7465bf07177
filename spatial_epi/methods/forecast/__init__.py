"""The default forecaster: weekly cases and deaths from an SEIRD model whose transmission varies in space and time."""
