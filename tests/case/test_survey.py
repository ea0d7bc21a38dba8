import numpy as np
import pytest

from thm3d.case.survey import TOLERANCE, Trajectory, read_survey

HEAD = (500.0, 700.0, 30.0)


def survey(tmp_path, text, head=HEAD, **options):
    (tmp_path / "s.csv").write_text(text)
    return read_survey(tmp_path / "s.csv", head, **options)


def test_a_build_is_a_circle_followed_closely_and_no_finer(tmp_path):
    radius, bearing = 600, np.radians(30)
    end = 1000 + radius * np.pi / 2
    well = survey(tmp_path, f"MD [m],Inc,Azi\n0,0,0\n1000,0,0\n1000,0,0\n{end},90,30\n")
    angle = np.linspace(0, np.pi / 2, 999)
    aside = radius * (1 - np.cos(angle))
    exact = np.c_[aside * np.sin(bearing), aside * np.cos(bearing), -1000 - radius * np.sin(angle)]
    miss = np.linalg.norm(well.at(1000 + radius * angle) - HEAD - exact, axis=1)
    assert miss.max() < 1.25 * TOLERANCE and miss[-1] < 1e-9
    assert len(well.depths) < 2 * radius * np.pi / 2 / np.sqrt(8 * radius * TOLERANCE)


def test_an_interval_keeps_the_corners_within_it():
    well = Trajectory.through([[0, 0, 0], [0, 0, -10], [0, 0, -10], [3, 4, -10]])
    assert well.between(4, 12.5).tolist() == [[0, 0, -4], [0, 0, -10], [1.5, 2, -10]]
    with pytest.raises(ValueError, match="run from 0 m to 15 m"):
        well.between(4, 16)
