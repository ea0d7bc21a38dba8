"""Schemes as data, one coupling loop, and time steps. They know no physics."""
