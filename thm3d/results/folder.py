"""The folder of a run: claimed by one run at a time, and written so that a kill loses nothing."""

import contextlib
import errno
import fcntl
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from thm3d.errors import InputError, Interrupted

FORMAT = 1
STEPS = "solution_steps"
TABLES = ("probes", "wells", "balance", "boundaries", "iterations", "lines", "surfaces")
_FILES = (
    "summary.json",
    "case.yaml",
    "solution.xdmf",
    "solution.h5",
    "checkpoint.h5",
    "report.html",
    *(f"{name}.csv" for name in TABLES),
)
_MARK = ".thm3d"  # the lock, and the proof that the files beside it are ours
_STEP_FILE = re.compile(r"[0-9]{7}(\.grid)?\.h5(\.part)?")


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise Interrupted(
            f"cannot write {path}: {cause}. What was written before is whole; make room, and go on with --restart"
        ) from None


def is_ours(folder: Path) -> bool:
    return (folder / _MARK).exists()


def partial(path: Path) -> Path:
    return path.with_name(path.name + ".part")


def replace_text(path: Path, text: str) -> None:
    """Readers see the old file or the new one, never a part."""
    with writing(path):
        try:
            partial(path).write_text(text, encoding="utf-8")
            partial(path).replace(path)
        finally:
            partial(path).unlink(missing_ok=True)


class Folder:
    """For one rank to hold, from before the solve until the run ends."""

    def __init__(self, path: Path, *, restart: bool, overwrite: bool) -> None:
        self.path = path
        self._lock: IO[str] | None = None
        if restart and not (path / "checkpoint.h5").is_file():
            raise InputError(
                f"{path}: there is no checkpoint to restart from; run without --restart"
            )
        try:
            taken = [name for name in (*_FILES, STEPS) if (path / name).exists()]
            if taken and not is_ours(path):
                raise InputError(
                    f"{path}: it holds {taken[0]}, which thm3d did not write and would replace; choose another folder with --output"
                )
            path.mkdir(parents=True, exist_ok=True)
            self._claim()
        except OSError as error:
            raise InputError(
                f"{path}: results cannot be written there ({error.strerror}); choose another folder with --output"
            ) from None
        if taken and not restart and not overwrite:
            self.release()
            raise InputError(
                f"{path}: it already holds results; add --overwrite to replace them, --restart to go on, or choose another folder with --output"
            )

    def _claim(self) -> None:
        self._lock = (self.path / _MARK).open("a")
        if not os.access(self.path, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.release()
            raise InputError(
                f"{self.path}: another run is writing there; wait for it, or choose another folder with --output"
            ) from None
        except OSError:  # some cluster file systems have no locks
            pass

    def clear(self) -> None:
        """Remove an earlier run's files, and no others."""
        for name in _FILES:
            (self.path / name).unlink(missing_ok=True)
        for file in (self.path / STEPS).glob("*"):
            if _STEP_FILE.fullmatch(file.name):
                file.unlink()

    def release(self) -> None:
        if self._lock:
            self._lock.close()
