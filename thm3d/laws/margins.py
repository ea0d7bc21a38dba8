"""Principal stresses, and how far a stress is from failure."""

import numpy as np

from thm3d.arrays import Floats, chunks
from thm3d.laws import invariants
from thm3d.laws.solid import CHUNK, PLASTIC_LAWS, Law


def principal(stress: Floats) -> Floats:
    """Ascending, so the most compressive comes first."""
    values = np.empty((len(stress), 3))
    with np.errstate(all="ignore"):
        for own in chunks(len(stress), CHUNK):
            values[own] = invariants.principal(stress[own])
    return values


def margins(stress: Floats, strength: Law, plastic: Floats) -> tuple[Floats, Floats]:
    """To tensile and to shear failure, in Pa: positive is safe, and infinite where nothing bounds it."""
    law, (tensile, shear) = PLASTIC_LAWS[strength.model], np.empty((2, len(stress)))
    with np.errstate(all="ignore"):
        for own in chunks(len(stress), CHUNK):
            tensile[own], shear[own] = law.margins(
                strength[own].parameters, stress[own], plastic[own]
            )
    return tensile, shear
