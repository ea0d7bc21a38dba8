"""Checksums of datasets that many ranks wrote, which any number of ranks can verify."""

import itertools
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thm3d.arrays import chunks
from thm3d.parallel import Comm

Checksums = dict[str, list[tuple[int, int]]]  # by dataset: each writer's rows, and their CRC-32


def _seed(dataset: Any) -> int:
    """The same bytes are other numbers under another type or shape."""
    return zlib.crc32(f"{dataset.dtype.str}{list(dataset.shape[1:])}".encode())


def gather_checksums(comm: Comm, arrays: Mapping[str, NDArray[Any]]) -> Checksums:
    """The result is on rank 0."""
    own = {
        name: (len(values), zlib.crc32(np.ascontiguousarray(values).data, _seed(values)))
        for name, values in arrays.items()
    }
    parts = comm.gather(own) or []
    return {name: [part[name] for part in parts] for name in arrays}


def verify(comm: Comm, file: Any, checksums: Checksums, others: set[str]) -> None:
    """Raises ValueError if this rank's share is damaged. `others` are datasets without checksums."""
    import h5py

    found: set[str] = set()
    file.visititems(lambda name, item: found.add(name) if isinstance(item, h5py.Dataset) else None)
    if odd := found ^ {*checksums, *others}:
        raise ValueError(f"its list of arrays is wrong at {min(odd)}")
    turns = itertools.cycle(range(comm.size))
    for name, parts in checksums.items():
        dataset, start = file[name], 0
        for rows, expected in parts:
            if next(turns) == comm.rank:
                value = _seed(dataset)
                for piece in chunks(rows, 1 << 18):
                    value = zlib.crc32(dataset[start + piece.start : start + piece.stop], value)
                if value != expected:
                    raise ValueError(f"{name} fails its checksum")
            start += rows
        if start != len(dataset):
            raise ValueError(f"{name} has the wrong length")
