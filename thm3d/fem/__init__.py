"""Spaces, and the assembly and storage of operators as one dense block for each pair of cells."""
