"""Cells of the tables that set thm3d beside the publication. Each holds one number, under its heading."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from benchmarks.common import Summary, table

Row = dict[tuple[str, ...], str]  # a key's first word is its heading, and the rest make it unique
FIELDS = {"u": "displacement", "p": "pressure", "T": "temperature"}
NORMS = {"L²": "l2", "energy": "dg"}


def _pair(heading: str, ours: str, theirs: str) -> Row:
    return {(heading,): ours, ("published", heading): theirs}


def errors(
    summary: Summary, theirs: Mapping[str, Any], i: int, norm: str, letters: str, form: str = ".2e"
) -> Row:
    row: Row = {}
    for letter in letters:
        ours, published = (own[NORMS[norm]][FIELDS[letter]] for own in (summary["errors"], theirs))
        row |= _pair(f"{norm} {letter}", f"{ours:{form}}", f"{published[i]:{form}}")
    return row


def energy_differences(summary: Summary, theirs: Mapping[str, Sequence[float]], i: int) -> Row:
    return {
        (
            f"energy {letter}, difference",
        ): f"{summary['errors']['dg'][name] / theirs[name][i] - 1:+.0%}"
        for letter, name in FIELDS.items()
    }


def iterations(runs: list[Summary], theirs: Mapping[str, int]) -> Row:
    row: Row = {}
    for each in runs:
        scheme = each["scheme"]
        row |= _pair(
            f"{scheme} iterations", str(each["iterations"]["coupling"]), str(theirs[scheme])
        )
    return row


def speed_ups(runs: list[Summary]) -> Row:
    """Over the first run, of the solve alone: deriving the sources and measuring the errors is the same for all."""
    first, *others = (
        sum(each["seconds"][part] for part in ("assembly", "preconditioner", "linear solve"))
        for each in runs
    )
    return {
        (f"{each['scheme']} speed-up",): f"{first / seconds:.1f}"
        for each, seconds in zip(runs[1:], others, strict=True)
    }


def tables(titles: Sequence[str], label: str, cases: Iterable[tuple[str, Sequence[Row]]]) -> None:
    """Each case has a name, and a row for each title. An empty row is left out."""
    found = list(cases)
    for number, title in enumerate(titles):
        rows = [(name, own[number]) for name, own in found if own[number]]
        header = [label, *(key[0] for key in rows[0][1])]
        table(title, header, ([name, *row.values()] for name, row in rows))
