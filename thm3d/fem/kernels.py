"""Compiled forms. Their C is kept on disk, so that most runs need not even load UFL."""

import functools
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypedDict

import basix

from thm3d.cache import digest, kept
from thm3d.compiler import Routines
from thm3d.timing import phase

CELLS, BOUNDARY, INTERIOR = "cell", "exterior_facet", "interior_facet"
_WRITERS = "codegen.py", "integrand.py", "kernel.c", "reference.py", "symbols.py"


class Written(TypedDict):
    shapes: list[tuple[int, int]]  # the modes and components of each argument
    kernels: dict[str, tuple[str, list[tuple[str, int]]]]  # by kind: the C, and its inputs


@dataclass(frozen=True)
class Kernel:
    routines: Routines
    inputs: list[tuple[str, int]]  # name and width of each coefficient, as the kernel wants them


class Integrals:
    """A form. Each kind of integral is compiled when it is first used."""

    def __init__(self, write: Callable[[], Written], key: object = None) -> None:
        """With a `key`, which must identify the form, it is written only once."""
        self._write, self._key = write, key
        self.kernel = functools.cache(self._compile)

    @functools.cached_property
    def _written(self) -> Written:
        def text() -> bytes:
            with phase("compile"):
                return json.dumps(self._write()).encode()

        key = self._key, basix.__version__, _writers()
        written: Written = json.loads(text() if self._key is None else kept("form", key, text))
        return written

    @functools.cached_property
    def kinds(self) -> list[str]:
        return list(self._written["kernels"])

    @property
    def shapes(self) -> list[tuple[int, int]]:
        return self._written["shapes"]

    def _compile(self, kind: str, real: str) -> Kernel:
        source, inputs = self._written["kernels"][kind]
        return Kernel(Routines(source, f"-DREAL={real}"), inputs)


@functools.cache
def _writers() -> str:
    return digest(*map(Path(__file__).with_name, _WRITERS))
