"""The rock's cells and a surface's facets as one list of cells, for work that treats them alike."""

from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats, Ints
from thm3d.fem.surface_space import SurfaceSpace
from thm3d.parallel import Comm, Halo


@dataclass(frozen=True)
class Graph:
    comm: Comm
    cell_count: int
    links: Ints
    halo: Halo


class JointSpace:
    """A field has the rock's rows and then the surface's, which lack some modes."""

    def __init__(self, surface: SurfaceSpace) -> None:
        self._rock, self._surface, self.degree = surface.bulk, surface, surface.degree
        mesh, facets, comm = surface.bulk.mesh, surface.mesh, surface.mesh.comm
        self.first = first = mesh.cell_count
        count = first + facets.cell_count
        self.constant = np.append(np.full(first, surface.bulk.constant), np.ones(count - first))
        origins = np.column_stack([np.full(count, comm.rank), np.arange(count)])
        ghosts = np.concatenate(
            [mesh.halo.ghosts(origins[:first]), facets.halo.ghosts(origins[first:])]
        )
        ghosted = count + mesh.halo.count
        cells = np.append(np.arange(first), np.arange(count, ghosted))
        own = np.append(np.arange(first, count), ghosted + np.arange(facets.halo.count))
        walls = np.column_stack(
            [cells[facets.wall_cells.ravel()], np.repeat(own[: len(facets.walls)], 2)]
        )
        links = np.concatenate([cells[mesh.links], own[facets.links], walls]).astype(np.int32)
        self.mesh = Graph(comm, count, links, Halo(comm, *ghosts.T))

    def join(self, rock: Floats, surface: Floats) -> Floats:
        if rock.ndim == 2:
            surface = np.pad(surface, ((0, 0), (0, rock.shape[1] - surface.shape[1])))
        return np.concatenate([rock, surface])

    def split(self, field: Floats) -> tuple[Floats, Floats]:
        return field[: self.first], np.ascontiguousarray(field[self.first :, : self._surface.modes])

    def zeros(self) -> Floats:
        return np.zeros((self.mesh.cell_count, self._rock.modes))

    def means(self, field: Floats) -> Floats:
        return np.asarray(field[:, 0] * self.constant)

    def extremes(self, field: Floats, divisions: int = 1) -> tuple[Floats, Floats]:
        rock, own = self.split(field)
        (a, b), (c, d) = (
            self._rock.extremes(rock, divisions),
            self._surface.extremes(own, divisions),
        )
        return np.append(a, c), np.append(b, d)

    def flattened(self, field: Floats, low: Floats, high: Floats) -> Floats:
        (rock, own), first = self.split(field), self.first
        return self.join(
            self._rock.flattened(rock, low[:first], high[:first]),
            self._surface.flattened(own, low[first:], high[first:]),
        )
