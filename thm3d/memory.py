"""This process's memory: how much it holds, and when the heap is given back."""

import contextlib
import ctypes
import gc
import resource
import sys
from pathlib import Path

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from malloc.h
_GARBAGE = 10e6  # bytes that are worth a collection
_settled: list[int] = []  # the bytes in use after the last one


def resident(entry: str) -> int:
    """Bytes, by their name in /proc."""
    # On Linux, getrusage also counts the process that started this one.
    with contextlib.suppress(OSError, IndexError):
        return 1024 * int(Path("/proc/self/status").read_text().split(f"{entry}:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def peak_memory() -> int:
    """Bytes, of this process."""
    return resident("VmHWM")


def free_earlier_runs() -> None:
    """A run's parts refer to each other, and Python's collector does not know how large they are."""
    if _settled and resident("VmRSS") < _settled[0] + _GARBAGE:
        return
    if _settled:
        gc.collect()
        return_free_memory()
    _settled[:] = [resident("VmRSS")]


def keep_free_memory() -> None:
    """Let temporary arrays reuse the C library's heap, as fresh pages cost more than the work on them."""
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 1 << 25)
        ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, 1 << 28)


def return_free_memory() -> None:
    """Give back to the system what temporary arrays have left in the C library's heap."""
    with contextlib.suppress(AttributeError):  # only glibc has this
        ctypes.CDLL(None).malloc_trim(0)
