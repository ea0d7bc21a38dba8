"""Gmsh meshes and geometries.

Gmsh runs in a process of its own, which cannot start programs. Its options and its crashes stay there.
"""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from thm3d.mesh.raw import Block, MeshError, RawGroup, RawMesh

_UNV_UNITS = re.compile(rb"-1\s+164\s+([0-9]{1,2})")  # systems 1 and 3 are in metres


def read_msh(path: Path) -> RawMesh:
    # Gmsh would run a file without this header as a script.
    with path.open("rb") as file:
        if not file.read(11).startswith((b"$MeshFormat", b"$NOD", b"$Comments")):
            raise MeshError("it is not a Gmsh mesh, which starts with $MeshFormat")
    return _through_gmsh(path)


def read_med(path: Path) -> RawMesh:
    with path.open("rb") as file:
        if file.read(4) != b"\x89HDF":
            raise MeshError("it is not a MED file, which is HDF5")
    return _through_gmsh(path)


def read_unv(path: Path, unit: float = 1.0) -> RawMesh:
    with path.open("rb") as file:
        head = file.read(1000)
        file.seek(max(0, path.stat().st_size - 1000))
        tail = file.read()
    if head.split()[:1] != [b"-1"] or tail.split()[-1:] != [b"-1"]:
        raise MeshError("it is not a whole UNV file, which starts and ends with a line of -1")
    mesh = _through_gmsh(path)
    if unit == 1 and (units := _UNV_UNITS.search(head)) and int(units[1]) not in (1, 3):
        mesh.doubts.append(
            "its header names other units than metres, which are not applied; give mesh.unit"
        )
    return mesh


def mesh_geo(path: Path, scale: float, unit: float) -> RawMesh:
    return _through_gmsh(path, repr(scale), repr(unit))


def _through_gmsh(path: Path, *arguments: str) -> RawMesh:
    with tempfile.TemporaryFile() as answer:
        worker = [sys.executable, "-P", "-m", "thm3d.mesh.readers.gmsh_worker"]
        done = subprocess.run(
            [*worker, str(answer.fileno()), str(path), *arguments],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            pass_fds=[answer.fileno()],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            process_group=0,  # the run decides what Ctrl-C means
            check=False,
        )
        if done.returncode or not answer.seek(0, os.SEEK_END):
            raise MeshError(_failure(path, done))
        answer.seek(0)
        # No pickles: a script can write to files, and so to this one.
        with np.load(answer, allow_pickle=False) as arrays:
            about = json.loads(str(arrays["about"]))
            if "refusal" in about:
                raise MeshError(about["refusal"])
            stored = (arrays[f"arr_{i}"] for i in range(len(arrays) - 1))
            return RawMesh(
                next(stored),
                [Block(shape, next(stored), next(stored)) for shape in about["blocks"]],
                [RawGroup(name, number, d, next(stored)) for name, number, d in about["groups"]],
                cell_fields={name: next(stored) for name in about["cell_fields"]},
                point_fields={name: next(stored) for name in about["point_fields"]},
                curved=about["curved"],
                outlined=True,
            )


def _failure(path: Path, done: "subprocess.CompletedProcess[bytes]") -> str:
    options = Path(f"{path}.opt")
    loaded = f"{options.name} beside it" if options.exists() else "a file that it loads"
    if done.returncode == -signal.SIGSYS:
        return (
            f"it, or {loaded}, tries to start a program, which is not allowed; "
            "remove any SystemCall, OnelabRun or ExternalProcess"
        )
    if done.returncode < 0:
        cause = signal.strsignal(-done.returncode)
        return f"Gmsh crashed on it ({cause}); it may be damaged, or too large for the memory"
    for line in done.stderr.decode(errors="replace").strip().splitlines()[-1:]:
        return f"Gmsh could not use it: {line}"
    return f"it, or {loaded}, ends Gmsh before the mesh is read; remove any Exit"
