import numpy as np
import pytest
from laws.points import CLAY, ROCK, law, stresses, times, turns

from thm3d.laws.mandel import UNIT, unpacked
from thm3d.laws.margins import margins, principal

pytestmark = pytest.mark.filterwarnings("error")
SINE, COSINE = np.sin(ROCK["friction_angle"]), np.cos(ROCK["friction_angle"])


def of(model, given, *diagonal, memory=(0,) * 7):
    stress = times(turns(1, 2), np.array([[*diagonal, 0, 0, 0]]))
    return np.ravel(margins(stress, law(1, model, given), np.array([memory], float)))


def test_principal_stresses_are_the_eigenvalues_in_order():
    repeated = np.array([[1, 1, 1, 0, 0, 0], [3, 3, -2, 0, 0, 0], [3, -2, -2, 0, 0, 0], [0] * 6])
    repeated = np.tile(1e6 * repeated, (50, 1))
    for stress, bound in ((stresses(20_000), 1e-3), (times(turns(200, 1), repeated), 0.2)):
        values = principal(stress)
        assert np.abs(values - np.linalg.eigvalsh(unpacked(stress))).max() < bound
        assert np.all(np.diff(values) >= 0)
    assert principal(np.zeros((0, 6))).shape == (0, 3)
    assert np.isnan(principal(np.full((1, 6), np.nan))).all()


def test_mohr_circle_and_the_envelope():
    shear = ROCK["cohesion"] * COSINE + 6e6 * SINE - 4e6
    apex = ROCK["cohesion"] * COSINE / SINE
    assert of("mohr_coulomb", ROCK, -2e6, -1e7, -5e6) == pytest.approx([apex + 2e6, shear])
    for strength, borne in ((5e5, 5e5), (1e8, apex)):
        found = of("mohr_coulomb", ROCK | {"tensile_strength": strength}, -2e6, -1e7, -5e6)
        assert found == pytest.approx([borne + 2e6, shear])


def test_what_nothing_bounds_is_infinite():
    assert of("mohr_coulomb", {"tensile_strength": 5e5}, 7e5, 0, -1e6) == pytest.approx(
        [-2e5, np.inf]
    )
    tresca = ROCK | {"friction_angle": 0}
    assert of("mohr_coulomb", tresca, 7e5, 0, -1e6) == pytest.approx([np.inf, 2.3e6 - 8.5e5])


def test_the_cone_agrees_in_triaxial_compression_as_it_hardens():
    given, memory = ROCK | {"hardening": 8e8}, [0] * 6 + [0.003]
    pyramid, cone = (
        of(model, given, -2e6, -2e6, -1e7, memory=memory)
        for model in ("mohr_coulomb", "drucker_prager")
    )
    assert cone == pytest.approx(pyramid, rel=1e-6)
    gain = pyramid - of("mohr_coulomb", given, -2e6, -2e6, -1e7)
    assert gain[1] == pytest.approx(8e8 * 0.003 * (3 - SINE) / 6, rel=1e-6)


def test_the_ellipse_grows_with_compaction():
    memory = [*(-0.009 * np.log(2) / 3 * UNIT), 0]
    assert of("cam_clay", CLAY, -9e6, -9e6, -9e6)[1] == pytest.approx(0, abs=1e-6)
    assert of("cam_clay", CLAY, -8e6, -8e6, -11e6, memory=memory) == pytest.approx(
        [8e6, (1.2 * 9e6 - 3e6) / 2], rel=1e-6
    )
