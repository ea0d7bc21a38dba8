"""checkpoint.h5: the newest states, cell by cell, for a restart on any number of ranks."""

import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from thm3d.arrays import chunks, take
from thm3d.errors import InputError
from thm3d.parallel import together
from thm3d.problem.domain import Domain
from thm3d.problem.step import Fields
from thm3d.results.folder import FORMAT
from thm3d.results.hdf import rows_file


def _discretisation(domain: Domain) -> list[int]:
    return [
        domain.mesh.global_cell_count,
        domain.mesh.dimension,
        domain.space.degree,
        domain.phi_space.degree,
    ]


def write_checkpoint(
    path: Path, domain: Domain, states: list[Fields], progress: dict[str, Any]
) -> None:
    text = json.dumps(
        {"discretisation": _discretisation(domain), "states": len(states), **progress}
    ).encode()
    arrays = {
        f"{age}/{name}": values
        for age, state in enumerate(states)
        for name, values in state.items()
    }
    arrays |= {"cell": domain.mesh.cell_ids, "centre": domain.mesh.centres}
    arrays["progress"] = np.frombuffer(text if domain.comm.rank == 0 else b"", np.uint8)
    layout = {name: (values.shape, values.dtype) for name, values in arrays.items()}
    with rows_file(domain.comm, path, layout, {}) as append:
        for name, values in arrays.items():
            append(name, values)


def read_checkpoint(path: Path, domain: Domain) -> tuple[list[Fields], dict[str, Any]]:
    with together(domain.comm):
        try:
            with h5py.File(path, "r", locking=False) as file:
                return _read(file, path, domain)
        except (OSError, KeyError, ValueError) as error:
            raise InputError(f"{path}: this is not a whole checkpoint ({error})") from None


def _read(file: Any, path: Path, domain: Domain) -> tuple[list[Fields], dict[str, Any]]:
    if file.attrs["format"] > FORMAT:
        raise InputError(
            f"{path}: a newer thm3d wrote it (format {file.attrs['format']}); upgrade to restart from it"
        )
    mesh, progress = domain.mesh, json.loads(file["progress"][:].tobytes())
    other = InputError(
        f"{path}: it belongs to another mesh or degree; restart with the case that wrote it"
    )
    if progress["discretisation"] != _discretisation(domain):
        raise other
    order, rows = np.argsort(mesh.cell_ids), np.zeros(mesh.cell_count, int)
    for piece in chunks(len(file["cell"]), 1 << 20):
        ids = file["cell"][piece]
        mine = np.flatnonzero(np.isin(ids, mesh.cell_ids))
        rows[order[np.searchsorted(mesh.cell_ids, ids[mine], sorter=order)]] = piece.start + mine
    if not np.allclose(
        take(file["centre"], rows), mesh.centres, rtol=1e-12, atol=1e-9 * mesh.diameter
    ):
        raise other
    return [
        {name: take(stored, rows) for name, stored in file[str(age)].items()}
        for age in range(progress["states"])
    ], progress
