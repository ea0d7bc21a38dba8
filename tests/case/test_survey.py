import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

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


PLAIN = "MD [m],Inc [deg],Azi [deg]\n0,0,0\n304.8,0,0\n609.6,30,90\n914.4,30,90\n"
R = 304.8 / np.radians(30)
EAST = R * (1 - np.cos(np.radians(30))) + 152.4
DOWN = 304.8 + R / 2 + 304.8 * np.cos(np.radians(30))


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "Measured Depth  Inc  Azi  DLS\n(ft)  (deg)  (deg)  (deg/100ft)\n-----  ---  ---  ---\n"
        "0 0 0 0\n1000 0 0 0\n2000 30 90 3\n3000 30 90 0\n",
        "Azimuth;Measured Depth (ft);Inclination\n;0;0\n;1000;0\n90;2000;30,0\n90;3000;30\n",
        "Well,GT-1\nKB elevation,30\nEasting,500\n\nMD,INCL,AZIM\nftRKB,dega,°\n"
        "1000,0,0\n2000,30,90\n2000,30,90\n3000,30,90\n",
        "# WELL TRACE\n#======\n MD_m  INCL  AZIM_TN AZIM_GN\n#======\n"
        "0 0 1 0\n304.8 0 1 0\n609.6 30 91 90\n914.4 30 91 90\n",
        "Teufe [m]\tNeigung\tRichtung\n914,4\t30\t90\n609,6\t30\t90\n304,8\t0\t0\n0\t0\t0\n",
        "MD (m),Inc (°),Az (°),TVD (m),+N/-S (m),+E/-W (m),DLS (°/30m),Comment\n"
        f"609.6,30,90,{304.8 + R / 2},0,{EAST - 152.4},2.95,tie-in\n914.4,30,90,{DOWN},0,{EAST},0\n",
        "MD m,Inc,Azi,TVD,N/S,E/W\n"  # this one counts towards the west
        f"609.6,30,90,{304.8 + R / 2},0,{152.4 - EAST}\n914.4,30,90,{DOWN},0,{-EAST}\n",
        f"x [m],y [m],z [m]\n500,700,30\n{500 + EAST},700,{30 - DOWN}\n",
        f"East [m],North [m],TVD [m]\n0,0,300\n{EAST},0,{DOWN}\n",
        f"Easting m,Northing m,TVDSS m\n500,700,-30\n{500 + EAST},700,{DOWN - 30}\n",
    ],
)
def test_surveys_as_drillers_deliver_them(tmp_path, text):
    well = survey(tmp_path, text)
    assert well.points[0] == pytest.approx(HEAD) and well.depths[0] == 0
    assert well.points[-1] - HEAD == pytest.approx([EAST, 0, -DOWN], abs=1e-6)
    assert not well.doubts


@pytest.mark.parametrize(
    "text", [PLAIN.replace("Azi", "True Azi"), f"North Reference: True\n{PLAIN}"]
)
def test_azimuths_from_true_north_get_a_warning(tmp_path, text):
    assert (
        f"moves the well by up to {EAST * np.radians(1):.2g} m" in survey(tmp_path, text).doubts[0]
    )


def test_lengths_with_no_unit_are_metres_with_a_warning(tmp_path):
    bare = PLAIN.replace(" [m]", "")
    assert "read in m" in survey(tmp_path, bare).doubts[0]
    assert survey(tmp_path, bare, unit="ft").depths[-1] == pytest.approx(914.4 * 0.3048)


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("All depths in feet\n" + PLAIN.replace(" [m]", ""), 'title says "feet"'),
        (PLAIN + "914.4,35,90\n", "s.csv:6: this depth is repeated with other angles"),
        (PLAIN + "900,35,90\n", "s.csv:6: measured depths must rise"),
        (PLAIN + "950,190,90\n", "s.csv:6: an inclination lies"),
        (PLAIN + "950,30,\n", "s.csv:6: a value is missing"),
        (PLAIN + "950,30,-999.25\n", "s.csv:6: .*mark for no data"),
        ("MD,Inc,Azi\n500,20,0\n600,20,0\n", "already inclined"),
        ("MD,Inc,Azi,TVD\n0,0,0,0\n600,1,0,505\n", "95 m from that in .TVD"),
        ("Depth,Dip,Azimuth\n0,-60,0\n50,-60,0\n", "a dip counts from the horizontal"),
        ("0,0,0\n50,1,0\n", "it has no headings"),
        ("x,y,z\n500,700,30\n500,700,900\n", "z points up"),
        ("x,y,TVD\n0,0,0\n0,0,-900\n", "positive downwards"),
        ("x,y,z\n0,0,0\n0,0,-900\n", "but the head is at 30 m"),
        ("MD,x,y,z\n0,0,0,0\n900,0,0,-900\n", "check the units and the head"),
        ("x,y,TVDSS\n500,700,-38\n500,700,900\n", "8 m above the head"),
        ("x,y,TVD\n90,0,0\n90,0,900\n", "neither at the head"),
    ],
)
def test_doubtful_surveys_are_refused(tmp_path, text, says):
    with pytest.raises(ValueError, match=says):
        survey(tmp_path, text)


@settings(max_examples=25)
@given(
    st.lists(
        st.tuples(st.floats(1, 400), st.floats(0, 85), st.floats(0, 360)), min_size=1, max_size=6
    )
)
def test_stations_lie_where_the_ratio_factor_puts_them(tmp_path_factory, legs):
    rows = np.array([(0, 0, 0), *legs])
    rows[:, 0] = np.cumsum(rows[:, 0])
    text = "\n".join(["MD,Inc,Azi", *(",".join(map(repr, row)) for row in rows.tolist())])
    well = survey(tmp_path_factory.getbasetemp(), text)
    tilt, bearing = np.radians(rows[:, 1:].T)
    t = np.c_[np.sin(tilt) * np.sin(bearing), np.sin(tilt) * np.cos(bearing), -np.cos(tilt)]
    dogleg = np.maximum(np.arccos(np.clip((t[1:] * t[:-1]).sum(1), -1, 1)), 1e-9)
    moves = (np.diff(rows[:, 0]) * np.tan(dogleg / 2) / dogleg)[:, None] * (t[1:] + t[:-1])
    miss = well.at(rows[1:, 0]) - HEAD - np.cumsum(moves, axis=0)
    assert np.linalg.norm(miss, axis=1).max() < TOLERANCE
