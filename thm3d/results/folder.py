"""The folder of a run: claimed by one run at a time, and written so that a kill loses nothing."""

import contextlib
import errno
import fcntl
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

from thm3d.case.schema import Settings
from thm3d.errors import InputError, Interrupted

FORMAT = 1
STEPS = "solution_steps"
TABLES = ("probes", "wells", "balance", "boundaries", "iterations", "lines", "surfaces")
_ALWAYS = ("summary.json", "case.yaml", "solution.xdmf", "solution.h5", STEPS, "checkpoint.h5")
_FILES = {*_ALWAYS, "report.html", *(f"{name}.csv" for name in TABLES)}
_MARK = ".thm3d"  # the lock, and the list of the files that are ours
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


def owned_files(folder: Path) -> set[str]:
    """The names in a folder that thm3d wrote."""
    try:
        return set((folder / _MARK).read_text(errors="replace").split()) & _FILES
    except OSError:
        return set()


def own(folder: Path, names: Iterable[str]) -> None:
    """Note that these files are ours, before writing them. Refuses if one is somebody else's."""
    refuse_foreign(folder, names := list(names))
    with writing(folder / _MARK), (folder / _MARK).open("a") as mark:
        mark.writelines(f"{name}\n" for name in sorted(set(names) - owned_files(folder)))


def refuse_foreign(folder: Path, names: Iterable[str]) -> None:
    for name in sorted(set(names) - owned_files(folder)):
        if os.path.lexists(folder / name):
            raise InputError(
                f"{folder}: it holds {name}, which thm3d did not write and would replace; move it, or choose another folder"
            )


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

    def __init__(self, path: Path, case: Settings, *, restart: bool, overwrite: bool) -> None:
        self.path = path
        unused = {
            "probes": not case.output.probes,
            "lines": not case.output.lines,
            "wells": not case.wells,
            "boundaries": not case.boundaries,
        }
        self._names = [*_ALWAYS, *(f"{name}.csv" for name in TABLES if not unused.get(name))]
        self._lock: IO[str] | None = None
        self._untouched = False  # new, and holding nothing but the lock
        if restart and not (path / "checkpoint.h5").is_file():
            raise InputError(
                f"{path}: there is no checkpoint to restart from; run without --restart"
            )
        try:
            refuse_foreign(path, self._names)
            new = not path.exists()
            path.mkdir(parents=True, exist_ok=True)
            self._claim()
            self._untouched = new
        except OSError as error:
            raise InputError(
                f"{path}: results cannot be written there ({error.strerror}); choose another folder with --output"
            ) from None
        if (
            not restart
            and not overwrite
            and any((path / name).is_file() for name in owned_files(path))
        ):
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
        self._untouched = False
        for name in owned_files(self.path) - {STEPS}:
            (self.path / name).unlink(missing_ok=True)
        for file in (self.path / STEPS).glob("*"):
            if _STEP_FILE.fullmatch(file.name):
                file.unlink()
        (self.path / _MARK).write_text(f"{STEPS}\n")
        own(self.path, self._names)

    def release(self) -> None:
        if self._untouched:  # a refused case leaves nothing behind
            with contextlib.suppress(OSError):
                (self.path / _MARK).unlink()
                self.path.rmdir()
        if self._lock:
            self._lock.close()
