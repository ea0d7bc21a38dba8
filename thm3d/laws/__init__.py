"""Constitutive laws, point by point: no mesh and no MPI."""
