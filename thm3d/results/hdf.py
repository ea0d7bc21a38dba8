"""HDF5 files that all ranks fill at once, and that appear only when they are whole.

One rank lays the file out, and then each writes its rows straight to their place. That
needs no parallel HDF5, and a full disk is an ordinary error.
"""

import contextlib
import io
import math
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from thm3d.errors import Interrupted
from thm3d.parallel import Comm, on_root, together
from thm3d.results.folder import FORMAT, if_supported, partial, publish, sync, writing

Layout = Mapping[str, tuple[tuple[int, ...], Any]]  # this rank's shape and the type, by name
Append = Callable[[str, NDArray[Any]], None]


class _Sparse(io.RawIOBase):
    """Notes what HDF5 writes, so that the library itself never meets a disk that fails."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        self.position = self.size = 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position

    def tell(self) -> int:
        return self.position

    def write(self, data: Any) -> int:
        self.pieces.append((self.position, bytes(data)))
        self.position += len(self.pieces[-1][1])
        self.size = max(self.size, self.position)
        return len(self.pieces[-1][1])

    def truncate(self, size: int | None = None) -> int:
        self.size = self.position if size is None else size
        return self.size


def _lay_out(
    path: Path, layout: Layout, rows: Mapping[str, int], attributes: Mapping[str, Any]
) -> dict[str, int]:
    image, offsets = _Sparse(), {}
    with h5py.File(image, "w") as file:
        file.attrs.update({"format": FORMAT, **attributes})
        for name, (shape, dtype) in layout.items():
            early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            dataset = file.create_dataset(
                name, (rows[name], *shape[1:]), dtype, dcpl=early, fill_time="never"
            )
            offsets[name] = dataset.id.get_offset() or 0
    # Readable too: where the file system has no fallocate, glibc reads and writes each block.
    with writing(path), partial(path).open("w+b") as disk:
        for position, data in image.pieces:
            disk.seek(position)
            disk.write(data)
        disk.truncate(image.size)
        with contextlib.suppress(AttributeError), if_supported():  # not on every system
            os.posix_fallocate(disk.fileno(), 0, image.size)
    return offsets


@contextlib.contextmanager
def rows_file(
    comm: Comm, path: Path, layout: Layout, attributes: Mapping[str, Any]
) -> Iterator[Append]:
    """Yields a function that appends this rank's rows to a dataset. The block must not communicate."""
    counts = np.array(comm.allgather([shape[0] for shape, _ in layout.values()]), np.int64)
    try:
        totals = dict(zip(layout, counts.sum(axis=0).tolist(), strict=True))
        positions = on_root(comm, lambda: _lay_out(path, layout, totals, attributes))
        for (name, (shape, dtype)), before in zip(
            layout.items(), counts[: comm.rank].sum(axis=0), strict=True
        ):
            positions[name] += int(before) * math.prod(shape[1:]) * np.dtype(dtype).itemsize
        with together(comm), writing(path), partial(path).open("r+b") as file:

            def append(name: str, rows: NDArray[Any]) -> None:
                file.seek(positions[name])
                positions[name] += file.write(np.ascontiguousarray(rows, layout[name][1]).data)

            yield append
            sync(file)
        on_root(comm, lambda: publish(path))
    except Interrupted:
        if comm.rank == 0:
            partial(path).unlink(missing_ok=True)
        raise
