"""The quick way through a long table whose rows are plain numbers."""

import io
import re

import numpy as np

from thm3d.arrays import Floats

_PLAIN = str.maketrans("", "", "0123456789+-.eE,;\t \n")
_LARGEST = 1e200  # no unit makes it overflow


def plain_rows(text: str, known: int) -> Floats | None:
    """A row of numbers for each line, or None if anything needs a closer look.

    The first `known` characters have had that look, so they may settle the decimal mark.
    """
    if text.translate(_PLAIN):
        return None
    delimiter = next((mark for mark in ";\t," if mark in text), None)
    marks = [mark for mark in ".," if mark in text and mark != delimiter]
    if len(marks) > 1:
        return None
    if marks == [","] or (marks and delimiter == ";"):  # it may part thousands
        if not re.search(r"[.,](?![0-9]{3}(?![0-9]))", text[:known]):
            return None
        text = text.replace(",", ".")
    try:
        rows = np.loadtxt(io.StringIO(text), delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    whole = len(rows) == text.count("\n") + 1 and np.abs(rows).max() < _LARGEST
    return rows if whole else None
