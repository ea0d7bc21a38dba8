"""`python -m thm3d` is the `thm3d` command."""

from thm3d.cli import main

main()
