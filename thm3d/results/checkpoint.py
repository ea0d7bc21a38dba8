"""checkpoint.h5: the newest states, cell by cell, for a restart on any number of ranks."""

import json
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from thm3d.arrays import Ints, chunks, take
from thm3d.case.schema import PHYSICS
from thm3d.errors import InputError
from thm3d.model.model import Model
from thm3d.model.state import State, Vector
from thm3d.parallel import Comm, on_root, together
from thm3d.problem.domain import Domain
from thm3d.problem.stage import Ledger
from thm3d.results.checksums import gather_checksums, verify
from thm3d.results.folder import sync_folder, sync_tables
from thm3d.results.hdf import rows_file

FORMAT = 2
Progress = dict[str, Any]


def _discretisation(domain: Domain) -> list[int]:
    return [
        domain.mesh.global_cell_count,
        domain.mesh.dimension,
        domain.space.degree,
        domain.phi_space.degree,
    ]


def _keys(states: Sequence[State]) -> set[str]:
    return {key for state in states for key in state.fields | state.memory}


def write_checkpoint(
    path: Path,
    domain: Domain,
    model: Model,
    states: Sequence[State],
    progress: Progress,
    ledgers: Mapping[str, Ledger],
) -> None:
    totals = [{name: own.tolist() for name, own in state.totals.items()} for state in states]
    described = {
        "discretisation": _discretisation(domain),
        "physics": sorted(set(domain.case.physics)),
        "states": len(states),
        "totals": totals,
    }
    arrays = {
        f"{age}/{kind}/{name}": values
        for age, state in enumerate(states)
        for kind, own in (("fields", state.fields), ("memory", state.memory))
        for name, values in own.items()
    }
    arrays |= {"cell": domain.mesh.cell_ids, "centre": domain.mesh.centres}
    surfaces = {key: own for key, own in model.on_surfaces.items() if key in _keys(states)}
    arrays |= {f"facet/{key}": own.mesh.cell_ids for key, own in surfaces.items()}
    for name, ledger in ledgers.items():
        own = slice(None if domain.comm.rank == 0 else 0)  # every rank has all of it
        arrays |= {f"stage/{name}/{column}": values[own] for column, values in ledger.items()}
    described["checksums"] = gather_checksums(domain.comm, arrays)
    text = json.dumps(described | progress).encode()
    arrays["progress"] = np.frombuffer(text if domain.comm.rank == 0 else b"", np.uint8)
    layout = {name: (values.shape, values.dtype) for name, values in arrays.items()}
    on_root(domain.comm, lambda: sync_tables(path.parent))
    attributes = {"format": FORMAT, "checksum": zlib.crc32(text)}
    with rows_file(domain.comm, path, layout, attributes) as append:
        for name, values in arrays.items():
            append(name, values)
    if domain.comm.rank == 0:
        sync_folder(path.parent)


def read_stage(path: Path, comm: Comm) -> tuple[Progress, dict[str, Ledger]]:
    """What it takes to build the problem that the checkpoint belongs to."""
    with _opened(path, comm) as file:
        progress = _verified(file, path, comm, arrays="stage" in file)
        groups = file.get("stage", {}).items()
        return progress, {name: {key: own[:] for key, own in g.items()} for name, g in groups}


def read_checkpoint(path: Path, domain: Domain, model: Model) -> tuple[list[State], Progress]:
    # Damage is ruled out on all ranks first, or it might pass for another mesh.
    with _opened(path, domain.comm) as file:
        progress = _verified(file, path, domain.comm)
    with _opened(path, domain.comm) as file:
        states, old = _read(file, path, domain, model, progress), file.attrs["format"] == 1
    return [model.adopt(model.migrate(state) if old else state) for state in states], progress


@contextmanager
def _opened(path: Path, comm: Comm) -> Iterator[Any]:
    import h5py

    with together(comm):
        try:
            with h5py.File(path, "r", locking=False) as file:
                yield file
        except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"{path}: this is not a whole checkpoint ({error}); restore it from a copy, or start again with --overwrite"
            ) from None


def _verified(file: Any, path: Path, comm: Comm, *, arrays: bool = True) -> Progress:
    """The record of progress vouches for the arrays, and an attribute for the record."""
    if file.attrs["format"] > FORMAT:
        raise InputError(
            f"{path}: a newer thm3d wrote it (format {file.attrs['format']}); upgrade to restart from it"
        )
    text = file["progress"][:].tobytes()
    # Either is enough, so that damage cannot pass for a file from before there were checksums.
    checked = "checksum" in file.attrs or b'"checksums": {"0/' in text
    if checked and file.attrs["checksum"] != zlib.crc32(text):
        raise ValueError("progress fails its checksum")
    progress: Progress = json.loads(text)
    if checked and arrays:
        verify(comm, file, progress["checksums"], {"progress"})
    return progress


def _read(file: Any, path: Path, domain: Domain, model: Model, progress: Progress) -> list[State]:
    mesh = domain.mesh
    if (solved := progress.get("physics", sorted(PHYSICS))) != sorted(set(domain.case.physics)):
        raise InputError(
            f"{path}: its run solved {', '.join(solved)}; a restart cannot change physics"
        )
    other = InputError(
        f"{path}: it belongs to another mesh or degree; restart with the case that wrote it"
    )
    if progress["discretisation"] != _discretisation(domain):
        raise other
    rows, facets = _rows(file["cell"], mesh.cell_ids), dict(file.get("facet", {}))
    if np.any(rows < 0) or not np.allclose(
        take(file["centre"], rows), mesh.centres, rtol=1e-12, atol=1e-9 * mesh.diameter
    ):
        raise other

    places: dict[str, Ints] = {}
    for key in facets.keys() | (model.on_surfaces.keys() & set(model.unknowns)):
        surface = model.on_surfaces[key].mesh if key in model.on_surfaces else None
        if surface and len(facets.get(key, ())) == surface.global_cell_count:
            places[key] = _rows(facets[key], surface.cell_ids)
        if key not in places or np.any(places[key] < 0):
            raise InputError(
                f"{path}: its run had other faults; a restart cannot move a fault, or add or remove its aperture"
            )

    def arrays(name: str) -> Vector:
        return {key: take(own, places.get(key, rows)) for key, own in file.get(name, {}).items()}

    states = []
    for age, time in enumerate(progress["position"]["times"][: progress["states"]]):
        if file.attrs["format"] == 1:
            states.append(_from_format_1(time, arrays(str(age)), age, progress))
        else:
            totals = {name: np.array(own) for name, own in progress["totals"][age].items()}
            states.append(State(time, arrays(f"{age}/fields"), arrays(f"{age}/memory"), totals))
    return states


def _rows(stored: Any, wanted: Ints) -> Ints:
    """The row of each wanted number among the stored ones, or -1."""
    order, rows = np.argsort(wanted), np.full(len(wanted), -1)
    for piece in chunks(len(stored), 1 << 20):
        ids = stored[piece]
        mine = np.flatnonzero(np.isin(ids, wanted))
        rows[order[np.searchsorted(wanted, ids[mine], sorter=order)]] = piece.start + mine
    return rows


def _from_format_1(time: float, fields: Vector, age: int, progress: Progress) -> State:
    """It held the newest totals and what the last step added. No step reads those of a third state."""
    totals = {
        name: np.array(account["totals"]) - min(age, 1) * np.array(account["last"])
        for name, account in progress["accounts"].items()
    }
    return State(time, fields, {}, totals)
