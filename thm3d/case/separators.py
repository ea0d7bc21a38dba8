"""Decimal marks and thousands separators in the cells of a table."""

import re

from thm3d.errors import shown

Rows = list[tuple[int, list[str]]]  # each with its line
_SPACED = r"[-+]?[1-9][0-9]{0,2}(?:[ '’][0-9]{3})+(?![0-9])"
LEADING_NUMBER = re.compile(rf"(?:{_SPACED}|[-+]?[.,]?\d)[\d.,]*(?:[eE][-+]?\d+)?")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]*)?"),
    ",": re.compile(r"[-+]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?"),
}
_OTHER = {".": ",", ",": "."}
_NOT_PLAIN = re.compile(r",|[0-9][ '’][0-9]|\.[0-9]+\.")


def plain_numbers(data: Rows, name: str, delimiter: str, *, headed: bool) -> list[list[str]]:
    """The cells with decimal points and no separators. A file has one decimal mark."""
    if delimiter != ";" and not _NOT_PLAIN.search("\n".join(c for _, row in data for c in row)):
        return [cells for _, cells in data]
    numbers = [
        (line, column, match[0])
        for line, cells in data
        for column, cell in enumerate(cells)
        if (match := LEADING_NUMBER.match(cell))
    ]
    if delimiter == "," and not headed:  # "10 100,5" may be two columns, with a decimal comma
        for line, _, number in (each for each in numbers if " " in each[2]):
            raise ValueError(
                f"{name}:{line}: {shown(number)} is ambiguous, because its space may part "
                "thousands or columns; add a header, or put ; between the columns"
            )
    decimal = _decimal_mark(numbers, name, delimiter)
    table = str.maketrans({decimal: "."} | dict.fromkeys(_OTHER[decimal] + " '’", ""))

    def plain(cell: str) -> str:
        match = LEADING_NUMBER.match(cell)
        return match[0].translate(table) + cell[match.end() :] if match else cell

    return [list(map(plain, cells)) for _, cells in data]


def _shown_marks(number: str) -> list[str]:
    """The decimal marks that a number proves: none for 1,500, and both if it is malformed."""
    proven = []
    for mark in (mark for mark in ".," if mark in number):
        if not _GROUPED[mark].fullmatch(number):
            proven += [mark] if number.count(mark) == 1 else [".", ","]
        elif number.count(mark) > 1:
            proven.append(_OTHER[mark])
    return proven


def _decimal_mark(numbers: list[tuple[int, int, str]], name: str, delimiter: str) -> str:
    proofs: dict[str, tuple[int, str]] = {}
    for line, _, number in numbers:
        if len(marks := set(_shown_marks(number))) > 1:
            raise ValueError(f"{name}:{line}: {shown(number)} is not a number")
        for mark in marks:
            proofs.setdefault(mark, (line, number))
    if len(proofs) == 2:
        line, number = proofs[","]
        cause = f"{shown(proofs['.'][1])} on line {proofs['.'][0]} has a decimal point"
        raise ValueError(
            f"{name}:{line}: {shown(number)} is ambiguous, because {cause}; use one decimal mark"
        )
    if proofs:
        return next(iter(proofs))
    # Where semicolons part the columns, 500 and 1.000 in one column are likely whole numbers.
    whole = {column for _, column, number in numbers if number.isdigit() and delimiter == ";"}
    for line, column, number in numbers:
        if "," in number or ("." in number and column in whole):
            raise ValueError(
                f"{name}:{line}: {shown(number)} is ambiguous, because its "
                f"{'comma' if ',' in number else 'point'} may mark decimals or thousands; "
                "use no thousands separators, and drop or add a decimal"
            )
    return "."
