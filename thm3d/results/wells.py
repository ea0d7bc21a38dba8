"""A row of wells.csv."""

from thm3d.model.physics import Report
from thm3d.physics.well.accounts import quantity_of
from thm3d.results.tables import Row

_FIRST = ("rate", "pressure", "temperature", "power")  # where the first release had them


def well_row(report: Report) -> Row:
    cells = [
        (table != "wells" or name not in _FIRST, f"{entry}.{name}", (value, quantity_of(name)))
        for table in ("wells", "doublets")
        for entry, values in report.get(table, {}).items()
        for name, value in values.items()
    ]
    return {column: cell for _, column, cell in sorted(cells, key=lambda each: each[0])}
