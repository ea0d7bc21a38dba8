"""A text file that grows at constant cost, and that readers always find whole."""

import contextlib
import os
from pathlib import Path

from thm3d.results.folder import partial, spare, sync, sync_folder, writing


class GrowingText:
    """Two copies take turns: the spare one gets what it lacks, and then changes places with the other."""

    def __init__(self, path: Path, head: str, tail: str) -> None:
        self._path, self._body, self._tail = path, bytearray(head.encode()), tail.encode()
        self._shown = self._spare = 0  # how much of the body each copy holds

    def extend(self, text: str) -> None:
        """Add text before the tail."""
        self._body += text.encode()
        path, other, kept = self._path, spare(self._path), self._spare
        self._spare = 0
        with writing(path):
            if not (kept and other.exists() and other.stat().st_size == kept + len(self._tail)):
                other.unlink(missing_ok=True)
                kept = 0
            with other.open("r+b" if kept else "wb") as file:
                file.seek(kept)
                file.write(self._body[kept:] + self._tail)
                sync(file)
            partial(path).unlink(missing_ok=True)
            # Without hard links there is no spare, and all is written each time.
            with contextlib.suppress(OSError):
                os.link(path, partial(path))
            other.replace(path)
            with contextlib.suppress(FileNotFoundError):
                partial(path).replace(other)
            sync_folder(path.parent)
        self._spare, self._shown = self._shown, len(self._body)
