"""The numbers that logs, rasters and loggers write where they have no data."""

from collections.abc import Callable

import numpy as np

from thm3d.arrays import Bools, Floats

# Each is taken as data if other values lie within this share of it.
_MARKERS = dict.fromkeys((-999.25, -999.9, -999.99, -9999.25, -9999.9, -9999.99), 0.001)
_MARKERS |= dict.fromkeys((-999.0, -9999.0, -99999.0, -999999.0, -32767.0, -32768.0), 0.25)
_HUGE = 0.999e30  # Surfer, netCDF and GDAL fill with numbers from here up


def marked(values: Floats, anywhere: Callable[[Bools], object] = np.any) -> Bools:
    """Which of a file's numbers stand for no data. `anywhere` may look at other ranks' too."""
    found = np.isfinite(values) & (np.abs(values) > _HUGE)
    if not anywhere(values <= -999):
        return found
    single = np.where(found, 0, values).astype(np.float32)  # as files often hold them
    others = values[~np.isin(single, np.array(list(_MARKERS), np.float32))]
    for marker, share in _MARKERS.items():
        if not anywhere(np.abs(others - marker) < share * -marker):
            found |= single == np.float32(marker)
    return found


def about_marker(number: float) -> str:
    return f"{number:.8g} is a usual mark for no data (if it is meant, change it slightly)"
