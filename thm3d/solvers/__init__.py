"""Schemes as data, one coupling loop, block preconditioners, the limiter and time steps."""
