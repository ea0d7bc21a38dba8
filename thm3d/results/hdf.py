"""HDF5 files that all ranks fill at once, and that appear only when they are whole.

One rank writes the file's frame, and then each writes its rows straight to their place. That
needs no parallel HDF5, and a full disk is an ordinary error.
"""

import contextlib
import math
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thm3d.errors import Interrupted
from thm3d.parallel import Comm, on_root, together
from thm3d.results.folder import FORMAT, if_supported, partial, sync, writing
from thm3d.results.hdf_format import Layout, frame

Append = Callable[[str, NDArray[Any]], None]


def _lay_out(path: Path, layout: Layout, attributes: Mapping[str, float]) -> dict[str, int]:
    head, offsets, end, tail = frame(layout, {"format": FORMAT, **attributes})
    # Readable too: where the file system has no fallocate, glibc reads and writes each block.
    with writing(path), partial(path).open("w+b") as file:
        with contextlib.suppress(AttributeError), if_supported():  # not on every system
            os.posix_fallocate(file.fileno(), 0, end + len(tail))
        file.write(head)
        file.seek(end)
        file.write(tail)
    return offsets


@contextlib.contextmanager
def rows_file(
    comm: Comm, path: Path, layout: Layout, attributes: Mapping[str, float]
) -> Iterator[Append]:
    """Yields a function that appends this rank's rows to a dataset. The block must not communicate.

    `layout` has this rank's shapes. The file's name outlasts a power cut once its folder is synced.
    """
    counts = np.array(comm.allgather([shape[0] for shape, _ in layout.values()]), np.int64)
    whole, skipped = {}, {}
    for (name, (shape, kind)), rows in zip(layout.items(), counts.T.tolist(), strict=True):
        whole[name] = (sum(rows), *shape[1:]), kind
        skipped[name] = sum(rows[: comm.rank]) * math.prod(shape[1:]) * np.dtype(kind).itemsize
    try:
        offsets = on_root(comm, lambda: _lay_out(path, whole, attributes))
        with together(comm), writing(path), partial(path).open("r+b") as file:

            def append(name: str, rows: NDArray[Any]) -> None:
                file.seek(offsets[name] + skipped[name])
                skipped[name] += file.write(np.ascontiguousarray(rows, layout[name][1]).data)

            yield append
            sync(file)
        with together(comm), writing(path):
            if comm.rank == 0:
                partial(path).replace(path)
    except Interrupted:
        if comm.rank == 0:
            partial(path).unlink(missing_ok=True)
        raise
