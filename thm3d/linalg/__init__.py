"""Krylov solvers and preconditioners for one field, on PETSc. Nothing here knows the physics."""
