"""`thm3d study`: many runs of one case."""
