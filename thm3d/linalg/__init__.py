"""Krylov solvers and preconditioners for one field. Nothing here knows the physics."""
