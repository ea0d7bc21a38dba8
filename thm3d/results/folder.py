"""The folder of a run: claimed by one run at a time, and written so that a kill loses nothing."""

import contextlib
import errno
import fcntl
import os
import re
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import IO, Any

from thm3d.case.schema import Settings
from thm3d.errors import InputError, Interrupted

FORMAT = 1
STEPS = "solution_steps"
TABLES = ("probes", "wells", "boreholes", "balance", "boundaries", "iterations", "lines", "surfaces", "faults")  # fmt: skip
_ALWAYS = ("summary.json", "case.yaml", "solution.xdmf", "solution.h5", STEPS, "checkpoint.h5")
_MAPS = ("faults.xdmf", "faults.h5")
_FILES = {*_ALWAYS, *_MAPS, "report.html", *(f"{name}.csv" for name in TABLES)}
_MARK = ".thm3d"  # the list of the files that are ours
_LOCK = ".thm3d.lock"  # never written: on an SMB share, a lock bars even its holder's writes
_UNSUPPORTED = (errno.EINVAL, errno.ENOSYS, errno.EOPNOTSUPP)
_lasting = ContextVar("lasting", default=True)
_STEP_FILE = re.compile(r"[0-9]{7}(\.faults)?(\.grid)?\.h5(\.part)?")


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise Interrupted(
            f"cannot write {path}: {cause}. What was written before is whole; make room, and go on with --restart"
        ) from None


@contextlib.contextmanager
def if_supported() -> Iterator[None]:
    """For a call that some file systems lack."""
    try:
        yield
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise


@contextlib.contextmanager
def lasting(wanted: bool) -> Iterator[None]:
    """Results that end with their process need not wait for the disk."""
    before = _lasting.set(wanted)
    try:
        yield
    finally:
        _lasting.reset(before)


def _fsync(descriptor: int) -> None:
    if _lasting.get():
        os.fsync(descriptor)


def sync(file: IO[Any]) -> None:
    """Wait for the disk. Else a power cut can leave zeros in a file that has its name already."""
    file.flush()
    with if_supported():
        _fsync(file.fileno())


def sync_folder(folder: Path) -> None:
    """Make its new names last, where that can be done."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            _fsync(descriptor)
        finally:
            os.close(descriptor)


def sync_tables(folder: Path) -> None:
    """Before a checkpoint or a summary vouches for their rows."""
    for path in (folder / name for name in owned_files(folder) if name.endswith(".csv")):
        with writing(path), contextlib.suppress(FileNotFoundError), path.open("r+b") as file:
            sync(file)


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
        sync(mark)


def refuse_foreign(folder: Path, names: Iterable[str]) -> None:
    for name in sorted(set(names) - owned_files(folder)):
        if os.path.lexists(folder / name):
            raise InputError(
                f"{folder}: it holds {name}, which thm3d did not write and would replace; move it, or choose another folder"
            )


def partial(path: Path) -> Path:
    return path.with_name(path.name + ".part")


def spare(path: Path) -> Path:
    return path.with_name(f".{path.name}.spare")


def replace_text(path: Path, text: str) -> None:
    """Readers see the old file or the new one, never a part."""
    with writing(path):
        try:
            with partial(path).open("w", encoding="utf-8") as file:
                file.write(text)
                sync(file)
            partial(path).replace(path)
            sync_folder(path.parent)
        finally:
            partial(path).unlink(missing_ok=True)


def lock(folder: Path) -> IO[str]:
    """Keeps other runs out of the folder, until the file is closed."""
    if not os.access(folder, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    file = (folder / _LOCK).open("a")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):  # the second is SMB's word for it
        file.close()
        raise InputError(
            f"{folder}: another run is writing there; wait for it, or choose another folder with --output"
        ) from None
    except OSError:  # some cluster file systems have no locks
        pass
    return file


def clear_results(folder: Path) -> None:
    """Remove an earlier run's files, and no others."""
    for name in owned_files(folder) - {STEPS}:
        (folder / name).unlink(missing_ok=True)
    for file in (folder / STEPS).glob("*"):
        if _STEP_FILE.fullmatch(file.name):
            file.unlink()


class Folder:
    """For one rank to hold, from before the solve until the run ends."""

    def __init__(self, path: Path, case: Settings, *, restart: bool, overwrite: bool) -> None:
        self.path = path
        unused = {
            "probes": not case.output.probes,
            "lines": not case.output.lines,
            "wells": not case.wells,
            "boreholes": not case.exchangers,
            "boundaries": not case.boundaries,
            "faults": not case.faults,
        }
        self._names = [*_ALWAYS, *(f"{name}.csv" for name in TABLES if not unused.get(name))]
        self._names += _MAPS if case.faults or case.output.surfaces else ()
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
            self._lock = lock(path)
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

    def clear(self) -> None:
        self._untouched = False
        clear_results(self.path)
        (self.path / _MARK).write_text(f"{STEPS}\n")
        self.own_files()

    def own_files(self) -> None:
        """Also for a restart: the run before it may have written fewer kinds."""
        own(self.path, self._names)

    def release(self) -> None:
        with contextlib.suppress(OSError):
            for name in ("solution.xdmf", "faults.xdmf"):
                spare(self.path / name).unlink(missing_ok=True)
        if self._untouched:  # a refused case leaves nothing behind
            with contextlib.suppress(OSError):
                (self.path / _LOCK).unlink()
        if self._lock:
            self._lock.close()
        if self._untouched:  # only now: a network file system keeps a file while it is open
            with contextlib.suppress(OSError):
                self.path.rmdir()
