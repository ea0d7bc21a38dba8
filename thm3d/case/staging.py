"""The part of the schema that says when a material is dug out or put in."""

from thm3d.case.entries import Selection


class Staged(Selection):
    pass
