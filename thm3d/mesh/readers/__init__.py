"""Readers of mesh files. `files.py` chooses one."""
