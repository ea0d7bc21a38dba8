"""HDF5 files that all ranks fill at once, and that appear only when they are whole.

One rank lays the file out, and then each writes its rows straight to their place. That
needs no parallel HDF5, and a full disk is an ordinary error.
"""

import contextlib
import functools
import io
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

Layout = Mapping[str, tuple[tuple[int, ...], Any]]  # this rank's shape and the type, by name
Append = Callable[[str, NDArray[Any]], None]
_Datasets = tuple[tuple[str, tuple[int, ...], Any], ...]  # names, whole shapes and types
_BLANK = np.float64(-math.pi * 1e300)  # stands for the time, in an image that serves every step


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


@functools.lru_cache(4)
def _image(
    datasets: _Datasets, attributes: tuple[tuple[str, Any], ...]
) -> tuple[_Sparse, dict[str, int]]:
    """A file without its rows, and where they begin. It takes as long as a small case's step."""
    import h5py

    image, offsets = _Sparse(), {}
    # The earliest format has no checksums, which a new time would spoil.
    with h5py.File(image, "w", libver="earliest") as file:
        file.attrs.update(attributes)
        for name, shape, dtype in datasets:
            early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            dataset = file.create_dataset(name, shape, dtype, dcpl=early, fill_time="never")
            offsets[name] = dataset.id.get_offset() or 0
    return image, offsets


def _lay_out(
    path: Path, layout: Layout, rows: Mapping[str, int], attributes: Mapping[str, Any]
) -> dict[str, int]:
    datasets = tuple((name, (rows[name], *own[1:]), kind) for name, (own, kind) in layout.items())
    blank = {"time": _BLANK} if "time" in attributes else {}
    image, offsets = _image(datasets, tuple({"format": FORMAT, **attributes, **blank}.items()))
    time = np.float64(attributes.get("time", _BLANK))
    # Readable too: where the file system has no fallocate, glibc reads and writes each block.
    with writing(path), partial(path).open("w+b") as disk:
        for position, data in image.pieces:
            disk.seek(position)
            disk.write(data.replace(_BLANK.tobytes(), time.tobytes()))
        disk.truncate(image.size)
        with contextlib.suppress(AttributeError), if_supported():  # not on every system
            os.posix_fallocate(disk.fileno(), 0, image.size)
    return dict(offsets)


@contextlib.contextmanager
def rows_file(
    comm: Comm, path: Path, layout: Layout, attributes: Mapping[str, Any]
) -> Iterator[Append]:
    """Yields a function that appends this rank's rows to a dataset. The block must not communicate.

    The file's name outlasts a power cut only once the caller has synced its folder.
    """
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
        with together(comm), writing(path):
            if comm.rank == 0:
                partial(path).replace(path)
    except Interrupted:
        if comm.rank == 0:
            partial(path).unlink(missing_ok=True)
        raise
