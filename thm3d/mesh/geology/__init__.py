"""Meshes from an outline, horizons and faults: a plan of triangles, drawn out along pillars."""
