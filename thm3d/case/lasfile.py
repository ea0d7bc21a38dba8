"""Well logs in the Log ASCII Standard of the Canadian Well Logging Society, 1.2 to 3.0."""

import contextlib
import io
import logging
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from thm3d.case import limits
from thm3d.case.separators import Rows
from thm3d.case.sheet import Sheet
from thm3d.case.text import read_text
from thm3d.case.workbook import is_workbook

_DATA = re.compile(r"^[ \t]*~(?:A|Log_Data).*\n", re.MULTILINE | re.IGNORECASE)
_UNITS = {"g/c3": "g/cm^3", "g/cc": "g/cm^3", "gm/cc": "g/cm^3", "g/cm3": "g/cm^3"}
_UNITS |= {"k/m3": "kg/m^3", "kg/m3": "kg/m^3", "pu": "%", "p.u.": "%", "md": "mD"}
_UNITS |= dict.fromkeys(("v/v", "dec", "decp", "frac", "m3/m3", "cfcf", "ft3/ft3"), "1")
_UNITS |= {"w/m/k": "W/m/K", "w/mk": "W/m/K", "w/m.k": "W/m/K", "psia": "psi", "bara": "bar"}
_UNITS["mpa"] = "MPa"


def logged_unit(unit: str) -> str:
    """Loggers have their own names, in capitals."""
    return _UNITS.get(unit.casefold(), unit)


def read_las(path: Path) -> Sheet | None:
    """None, if the file is of another kind. The first curve is the index."""
    try:
        text = "" if is_workbook(path) else read_text(path, limits.LOG_BYTES)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if not re.search(r"^[ \t]*~[VWC]", text[:100_000], re.MULTILINE | re.IGNORECASE):
        return None
    if not (mark := _DATA.search(text)):
        raise ValueError(f"{path.name} has no section of data, ~A")
    header = _header(text[: mark.start()], path.name)
    stated = {item.mnemonic.upper(): item for item in (*header.version, *header.well)}
    names = [curve.original_mnemonic for curve in header.curves]
    units = [curve.unit for curve in header.curves]
    if len(names) < 2:
        raise ValueError(f"{path.name} needs two or more curves in its section ~C")
    units[0] = units[0] or (stated["STRT"].unit if "STRT" in stated else "")

    def says(key: str) -> str:
        return str(stated[key].value).strip().upper() if key in stated else ""

    body = re.split(r"\n[ \t]*~", text[mark.end() :], maxsplit=1)[0]
    rows = _rows(body, text.count("\n", 0, mark.end()) + 1, commas=says("DLM") == "COMMA")
    rows = _unwrapped(rows, len(names)) if says("WRAP") == "YES" else rows
    for line, cells in rows:
        if len(cells) != len(names):
            raise ValueError(f"{path.name}:{line}: {len(cells)} values for {len(names)} curves")
    sheet = Sheet(path.name, names, units, [line for line, _ in rows], [row for _, row in rows], [])
    with contextlib.suppress(ValueError):
        return replace(sheet, null=float(says("NULL").replace(",", ".")))
    return sheet


def _header(text: str, name: str) -> Any:
    """lasio counts columns from the data, and would shift them in a ragged file. So it gets none."""
    import lasio

    logging.getLogger("lasio").setLevel(logging.CRITICAL)
    # Version 3.0 has other names for the curves' section, and more sections, such as ~Core_Definition.
    text = re.sub(r"(?im)^[ \t]*~(Log|Curve)_Definition.*", "~C", text)
    sections = re.findall(
        r"(?ims)^[ \t]*~(?!Core|\w+_(?:Def|Dat|Par))([VWC])[^\n]*(.*?)(?=^[ \t]*~|\Z)", text
    )
    upper = "".join(f"~{letter.upper()}{lines}" for letter, lines in sections)
    try:
        las = lasio.read(io.StringIO(upper), ignore_data=True, ignore_header_errors=True)
    except Exception:  # its parser lets many kinds of error through
        raise ValueError(f"{name}: its header is not that of a LAS file") from None
    if not re.search(r"(?m)^[ \t]*~W", upper):
        las.well = []  # lasio's defaults would name a unit
    return las


def _rows(text: str, first: int, *, commas: bool) -> Rows:
    rows = []
    for line, row in enumerate(text.split("\n"), first):
        if row.strip() and not row.lstrip().startswith("#"):
            if commas:  # text in quotes may hold more
                cells = re.sub(r'"[^"]*"', '""', row).split(",")
            else:  # a wide negative number may run into the one before it
                spaced = re.sub(r"(?<=\.\d)(\d*)-", r"\1 -", row.replace(",", "."))
                cells = re.findall(r'"[^"]*"|\S+', spaced)
            rows.append((line, [cell.strip() for cell in cells]))
    return rows


def _unwrapped(rows: Rows, width: int) -> Rows:
    whole: Rows = []
    for line, cells in rows:
        if whole and len(whole[-1][1]) < width:
            whole[-1][1].extend(cells)
        else:
            whole.append((line, cells))
    return whole
