"""The mathematics of thm3d, in UFL alone. docs/method.md explains the symbols."""
