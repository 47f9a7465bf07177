"""The default forecaster: an SEIR model whose transmission varies in space and time, and a statistical partner."""
