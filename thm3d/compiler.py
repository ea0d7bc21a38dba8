"""Compiles C for this very processor, into a cache that unlike machines can share."""

import contextlib
import ctypes
import fcntl
import functools
import hashlib
import os
import platform
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from thm3d.cache import cache_folder, read_sealed, write_sealed
from thm3d.errors import Thm3dError
from thm3d.failures import meeting
from thm3d.timing import phase

_NATIVE = "-march=native" if platform.machine() == "x86_64" else "-mcpu=native"
# Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
_FLAGS: tuple[str, ...] = (
    _NATIVE,
    "-shared",
    "-fPIC",
    "-fopenmp-simd",
    "-ffp-contract=fast",
    "-fno-math-errno",
)
_FLAGS += ("-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math")
_MEMORY = ctypes.c_char * 0


@functools.cache
def processor() -> str:
    """Differs between any two processors that cannot run each other's code."""
    try:
        lines = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
    except OSError:
        return platform.node()
    return str(
        [line for line in lines if line.startswith(("model", "flags", "Features", "CPU part"))]
    )


def _compiler() -> list[str]:
    beside_python = str(Path(sys.prefix, "bin", "cc"))
    for command in (os.environ.get("CC"), shlex.quote(beside_python), "cc", "gcc"):
        if command and shutil.which(shlex.split(command)[0]):
            return shlex.split(command)
    raise Thm3dError("thm3d compiles its forms, and found no C compiler; install one, or set CC")


def load(key: str, source: Callable[[], str], *flags: str) -> ctypes.CDLL:
    """The library built from the source that `key` identifies."""
    digest = hashlib.sha256(repr((key, flags, _FLAGS, processor())).encode()).hexdigest()[:32]
    with meeting():  # one node may lack what the others have
        library = cache_folder() / f"{digest}.so"
        try:
            if read_sealed(library) is None:
                with phase("compile"), library.with_suffix(".lock").open("w") as lock:
                    # The lock only saves work; the rename is what keeps the cache whole.
                    with contextlib.suppress(OSError):
                        fcntl.flock(lock, fcntl.LOCK_EX)
                    if read_sealed(library) is None:
                        _build(source, flags, library)
            return ctypes.CDLL(str(library))
        except OSError as error:
            raise Thm3dError(
                f"{library.parent}: compiled forms cannot be kept there ({error.strerror or error}); "
                "set THM3D_CACHE to a folder that has room, and from which programs may run"
            ) from None


def _build(source: Callable[[], str], flags: tuple[str, ...], library: Path) -> None:
    command = [*_compiler(), *_FLAGS, *flags, "code.c", "-o", "code.so", "-lm"]
    with tempfile.TemporaryDirectory(dir=library.parent) as folder:
        Path(folder, "code.c").write_text(source())
        _compile(command, folder)
        write_sealed(library, Path(folder, "code.so").read_bytes())


def _compile(command: list[str], folder: str) -> None:
    # A request to stop reaches every process of a job, but is for the run to answer.
    stops = (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1)
    before = signal.pthread_sigmask(signal.SIG_BLOCK, stops)
    try:
        process = subprocess.Popen(
            command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
        )
    except OSError as error:
        raise Thm3dError(
            f"the C compiler {command[0]} cannot start ({error.strerror}); set CC to another"
        ) from None
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
    with process:
        said = process.communicate()[1].decode(errors="replace")
    if process.returncode:
        raise Thm3dError(f"the C compiler failed: {shlex.join(command)}\n{said[-2000:]}".rstrip())


class Routines:
    """The functions of some C. Each argument is checked against the prototype."""

    def __init__(self, source: str, *flags: str) -> None:
        self._library = load(source, lambda: source, "-O3", *flags)
        real = np.float32 if "-DREAL=float" in flags else np.float64
        elements = {"REAL": real, "double": np.float64, "int32_t": np.int32, "int64_t": np.int64}
        elements["Coefficient"] = np.int64

        def converter(parameter: str) -> Callable[[Any], Any]:
            kind = parameter.replace("const ", "").split()[0]
            if "*" in parameter:
                return functools.partial(_pointer, np.dtype(elements[kind]))
            return {"double": ctypes.c_double, "int64_t": ctypes.c_int64}.get(kind, lambda k: k)

        self._converters = {
            name: [converter(parameter) for parameter in parameters.split(",")]
            for name, parameters in re.findall(r"^void (\w+)\((.*?)\)", source, re.M | re.S)
        }

    def call(self, name: str, *arguments: Any) -> None:
        pairs = zip(self._converters[name], arguments, strict=True)
        getattr(self._library, name)(*[convert(argument) for convert, argument in pairs])


def _pointer(element: np.dtype[Any], array: NDArray[Any] | None) -> object:
    if array is None:
        return None
    if array.dtype != element or not array.flags.c_contiguous:
        raise TypeError(f"C needs a contiguous array of {element}, and got one of {array.dtype}")
    # The second way is quicker, but refuses read-only memory, which a broadcast array's flags hide.
    memory = array.data
    return array.ctypes.data_as(ctypes.c_void_p) if memory.readonly else _MEMORY.from_buffer(memory)


@functools.cache
def routines(file: str, *flags: str) -> Routines:
    """Those of a file in the package."""
    return Routines((Path(__file__).parent / file).read_text(), *flags)
