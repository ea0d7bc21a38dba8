"""Corner-point grids, and the keywords of their files."""

import contextlib
import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh.reservoirs import faulted, grdecl, keyword, stepped
from mesh.samples import area_of, built
from support import BRINE, SANDSTONE, assert_exact, manufactured, refusal, solve, solve_on

import thm3d
from thm3d.mesh.mending.mend import mend
from thm3d.mesh.raw import MeshError
from thm3d.mesh.readers import corner_point
from thm3d.mesh.readers.files import read_mesh
from thm3d.mesh.simplicial import simplicial
from thm3d.notes import Notes

PLAIN = grdecl(*stepped())
FLOW = {
    "physics": ["flow"],
    "mesh": {"file": "a.grdecl"},
    "fluid": BRINE,
    "materials": {"default": SANDSTONE | {"permeability": {"field": "PERM"}}},
    "boundaries": {"imin": {"pressure": 3e5}, "imax": {"pressure": 1e5}},
    "time": "steady",
    "solver": {"tolerance": 1e-10},
}
PERMEABILITIES = (
    "PERMX\n24*200 /\nCOPY\nPERMX PERMY /\nPERMX PERMZ /\n/\nMULTIPLY\nPERMY 3 /\nPERMZ 0.1 /\n/\n"
)
# Turned by the angle whose cosine is 0.8, and with y running the other way.
MAP = "MAPAXES\n500060 5999920 500000 6000000 500080 6000060 /\n"
# Linear fields that are small on that map, so that no error hides behind a constant.
X, Y, Z = "(x - 500000)", "(y - 6000000)", "(z + 1000)"
MAPPED = {
    "displacement": [f"0.3*{X} + 0.2*{Z}", f"0.1*{X} - 0.4*{Y}", f"1 + 0.5*{Z} - 0.2*{Y}"],
    "pressure": f"2 + 3*{X} - {Z}",
    "temperature": f"1 - {Y} + 2*{Z}",
}


def write(folder, text):
    (folder / "a.grdecl").write_text(text, encoding="utf-8")
    return folder / "a.grdecl"


@pytest.mark.parametrize(("ranks", "linear"), [(1, "direct"), (3, "fieldsplit")])
def test_linear_fields_are_exact_across_faults_and_pinch_outs(tmp_path, ranks, linear):
    coord, zcorn, blocks = faulted(seed=3, pinch=0.8)
    vanished = np.all(zcorn[:, 0] == zcorn[:, 1], axis=(2, 4)).sum()
    write(tmp_path, MAP + grdecl(coord, zcorn, blocks))
    case = manufactured({"file": "a.grdecl"}, MAPPED)
    case["materials"] = {"default": case["materials"]["default"] | {"cf": 0}}
    case["solver"]["linear"] = linear
    results = solve(case, folder=tmp_path) if ranks == 1 else solve_on(ranks, tmp_path, case)
    assert_exact(results)
    assert results.summary["cells"] == 48 - vanished < 48
    assert not [text for text in results.summary["warnings"] if "mesh" in text]


@pytest.mark.parametrize(("seed", "throw"), list(enumerate([0.01, 0.3, 6, 20] * 2)))
def test_no_crack_is_left_along_a_twisted_fault(tmp_path, seed, throw):
    """What the two blocks share is integrated here, from the depths of their tops and bottoms."""
    coord, zcorn, blocks = faulted((4, 4, 5), seed, throw, lean=0, twist=0.02)
    write(tmp_path, MAP + grdecl(coord, zcorn, blocks))
    shared, along = 0, (np.arange(200)[:, None] + 0.5) / 200
    for lines, depths, sides in (
        (coord, zcorn, blocks),
        (coord.swapaxes(0, 1), zcorn.transpose(0, 1, 4, 5, 2, 3), blocks.T),
    ):
        for j, i in np.argwhere(np.diff(sides)):
            ends = np.array([depths[[0, -1], [0, 1], j, :, i + n, 1 - n] for n in (0, 1)])
            top, bottom = np.moveaxis(ends[..., 0] + along[..., None] * np.diff(ends)[..., 0], 2, 0)
            width = np.linalg.norm(lines[j + 1, i + 1, 0] - lines[j, i + 1, 0])
            shared += width * np.maximum(bottom.min(axis=1) - top.max(axis=1), 0).mean()
    assert area_of(built(tmp_path, "a.grdecl"), "F1") == pytest.approx(shared, rel=5e-3)


def test_groups_and_places_on_a_left_handed_map_in_feet(tmp_path):
    active = np.ones((3, 2, 4))
    active[0, 0, 0] = 0
    write(tmp_path, f"{MAP}GRIDUNIT\n'FEET' /\n" + grdecl(*stepped(), ACTNUM=active))
    notes, foot = Notes(), 0.3048
    mesh = built(tmp_path, "a.grdecl", notes, regions="k")
    assert mesh.volume == pytest.approx(23 * 5e4 * foot**3)
    areas = {"F1": 2600, "top": 4e4, "bottom": 4e4, "imin": 2500, "imax": 3000, "jmin": 11000}
    assert {name: area_of(mesh, name) / foot**2 for name in areas} == pytest.approx(areas)
    last = [350 * 0.8 + 75 * 0.6, 350 * 0.6 - 75 * 0.8, -1029]
    assert mesh.centres[mesh.cell_ids.argmax()] - [5e5, 6e6, 0] == pytest.approx(
        np.multiply(last, foot)
    )
    volumes = {
        g.name: mesh.simplex_volumes[g.members].sum() / 5e4 / foot**3 for g in mesh.cell_groups
    }
    assert volumes == pytest.approx({"1": 7, "2": 8, "3": 8})
    assert "MAPAXES is read in metres" in notes.warnings[0]
    assert 'no entry names the inner surfaces "F1"' in notes.remarks[-1]
    assert built(tmp_path, "a.grdecl", unit="ft").volume == pytest.approx(mesh.volume)


def test_an_inactive_layer_that_thins_out_is_a_void_and_no_defect(tmp_path):
    coord, zcorn, _ = stepped((2, 1, 3), (1000, 1000, 10), throw=0.0)
    zcorn[1, 1] = zcorn[2, 0] = 1010
    zcorn[1, 1, :, :, 1, 1] = zcorn[2, 0, :, :, 1, 1] = 1010.02
    write(tmp_path, grdecl(coord, zcorn, ACTNUM=[1, 1, 0, 0, 1, 1]))
    mesh = built(tmp_path, "a.grdecl")
    assert (mesh.body_count, mesh.volume) == (1, pytest.approx(6e7 - 1e4))


def test_layers_may_be_numbered_upwards(tmp_path):
    coord, zcorn, _ = stepped()
    write(tmp_path, grdecl(coord, zcorn[::-1, ::-1]))
    mesh = built(tmp_path, "a.grdecl")
    top = next(group.members for group in mesh.boundary_groups if group.name == "top")
    assert set(mesh.facet_corners(mesh.boundary[top])[..., 2].ravel()) == {-1000, -1004}


def test_permeabilities_follow_the_grid_and_a_fault_seals(tmp_path):
    write(tmp_path, MAP + grdecl(*stepped(throw=0)) + PERMEABILITIES)
    fault = {"faults": {"F1": {"aperture": 2, "permeability": "0.5 mD"}}}
    inflow = solve(FLOW | fault, folder=tmp_path).summary["boundaries"]["imin"]["fluid_inflow"]
    assert inflow == pytest.approx(
        3000 * 2e5 / 8e-4 * 9.869233e-16 / (400 / 200 + 2 / 0.5), rel=1e-6
    )


def test_net_to_gross_is_applied_or_named(tmp_path):
    write(tmp_path, PLAIN + PERMEABILITIES + "PORO\n24*0.3 /\nNTG\n24*0.4 /\n")
    for prefix, share in (("", 1), ("NET_", 0.4)):
        notes, names = Notes(), {"porosity": f"{prefix}PORO", "permeability": f"{prefix}PERM"}
        rock = SANDSTONE | {key: {"field": name} for key, name in names.items()}
        mesh = built(tmp_path, "a.grdecl", notes, FLOW | {"materials": {"default": rock}})
        porosity, permeability = (mesh.fields[name][0, 0] for name in names.values())
        assert porosity == pytest.approx([0.3 * share])
        assert permeability[:3] / 9.869233e-16 == pytest.approx([200 * share, 600 * share, 20])
        assert any("NTG is not applied" in text for text in notes.warnings) == (share == 1)


def test_fields_have_units(tmp_path):
    write(tmp_path, PLAIN + PERMEABILITIES + "THCONR\n24*200 /\n")
    for unit, value in (({}, 200 * 9.869233e-16), ({"unit": "mD"}, 200)):
        rock = SANDSTONE | {"permeability": {"field": "permx"} | unit}
        mesh = built(tmp_path, "a.grdecl", case=FLOW | {"materials": {"default": rock}})
        assert mesh.fields["PERMX"] == pytest.approx(value, rel=1e-6, abs=0)
    wrong = {"materials.default.thermal_conductivity": {"field": "THCONR"}}
    assert "in what unit THCONR is" in refusal(FLOW, wrong, folder=tmp_path)
    wrong = {"materials.default.thermal_conductivity": {"field": "PERMX"}}
    assert "PERMX is in mD" in refusal(FLOW, wrong, folder=tmp_path)


def test_the_syntax_of_a_deck(tmp_path):
    (tmp_path / "more").mkdir()
    (tmp_path / "more/grid--1.inc").write_bytes(PLAIN.replace("\n", " -- it's a/b\r\n").encode())
    (tmp_path / "more/poro.inc").write_text("poro\n4*0.1 2*1.5D-1\n18*.2/ the rest is a comment\n")
    text = """\ufeffRUNSPEC\nTITLE\nA GRID\nWATER\nDIMENS\n4 2 3 /\nGRID\nNOECHO
INCLUDE\n'more\\grid--1.inc' /\nINCLUDE\nmore/poro.inc /
BOX\n1 2 1 1 3 3 /\nPORO\n1* 0.3 /\nENDBOX
EQUALS\n'PORO' 0.05 4 4 2* 2 2 /\nNTG 0.5 /\n/\nADD\nPORO 0.01 4* 1 1 /\n/
MULTFLT\n'F1' 0.1 /\n/\nMULTZ\n24*1 /\nNNC\n1 1 1 2 2 2 5 /\n/\nMULTY 24*2 /
PROPS\nROCK\n1 1e-5 /\nSCHEDULE\nOPERATE"""
    mesh = read_mesh(write(tmp_path, text))
    expected = np.array([0.11] * 4 + [0.16] * 2 + [0.21] * 2 + [0.2] * 16)
    expected[[11, 15, 17]] = 0.05, 0.05, 0.3
    assert mesh.cell_fields["PORO"].ravel() == pytest.approx(expected)
    assert np.flatnonzero(mesh.cell_fields["NTG"] != 1).tolist() == [11, 15]
    assert "may change the answer: MULTY, MULTFLT, NNC, all of PROPS;" in mesh.doubts[0]


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("INCLUDE\n'a.grdecl' /", "includes itself"),
        ("INCLUDE\n'pipe' /", "not a regular file"),
        ("INCLUDE\n'0.inc' /", "10 deep"),
        ("INCLUDE\n'none' /", 'line 1, INCLUDE: it includes "none"'),
        ("SPECGRID\n9999 9999 9999 /", "from 1 to 20,000,000 cells"),
        ("SPECGRID\n1 1 1 1 T /", "radial"),
        (
            "DIMENS\n1 1 1 /\nZCORN\n150000000*1 /",
            "line 3, ZCORN: it has 150000000 values, and needs 8",
        ),
        ("DIMENS\n1 1 1 /\nDX\n1 /", "it has no COORD"),
        (PLAIN + "PORO\n24*0,2 /", '"24*0,2" is no number'),
        (PLAIN + "PORO\n24*0.2\nPERMX\n24*1 /", '"PERMX" is no number'),
        (PLAIN + "OPERATE\n/", "OPERATE: this is not applied"),
        (PLAIN + "FAULTS\nF 1 5 1 1 1 1 X /\n/", "I from 1 to 5 is no range"),
        (PLAIN + "ACTNUM\n24*0 /", "no cell active"),
        (PLAIN.replace("ZCORN\n1000", "ZCORN\n1030"), "the cell I, J, K = 1, 1, 1 is inside out"),
    ],
    ids=lambda text: text[-25:],
)
def test_refusals(tmp_path, text, says):
    os.mkfifo(tmp_path / "pipe")
    for number in range(11):
        (tmp_path / f"{number}.inc").write_text(f"INCLUDE\n{number + 1}.inc /\n")
    write(tmp_path, text)
    with pytest.raises(thm3d.InputError) as caught:
        built(tmp_path, "a.grdecl")
    assert says in str(caught.value)


def test_a_grid_that_would_not_fit_is_refused_before_it_is_built(tmp_path, monkeypatch):
    monkeypatch.setattr(corner_point, "memory_available", lambda comm: 5e4)
    with pytest.raises(MeshError, match="its 24 active cells needs about"):
        read_mesh(write(tmp_path, PLAIN))


@given(
    st.lists(
        st.tuples(
            st.integers(1, 9), st.floats(-1e9, 1e9), st.sampled_from([" ", "\t", "\n", " --/\n"])
        ),
        min_size=1,
    )
)
@settings(max_examples=20)
def test_repeat_counts_say_what_plain_numbers_do(tmp_path_factory, runs):
    values = [value for count, value, _ in runs for _ in range(count)]
    text = grdecl(*stepped((len(values), 1, 1))[:2]) + keyword("A", values, "")
    text += "B\n" + "".join(f"{count}*{value!r}{space}" for count, value, space in runs) + "/"
    fields = read_mesh(write(tmp_path_factory.getbasetemp(), text)).cell_fields
    assert fields["A"].ravel().tolist() == fields["B"].ravel().tolist() == values


WORDS = (
    (MAP + grdecl(*stepped((2, 2, 2))) + PERMEABILITIES.replace("24", "8"))
    .replace("\n", " \n ")
    .split(" ")
)
PIECES = st.sampled_from(
    [*sorted(set(WORDS)), "*", "3*", "'", "--", "-7", "1e29", "1e999", "BOX", "INCLUDE", "GRIDUNIT"]
)


@given(
    st.lists(st.tuples(st.integers(0, len(WORDS) - 1), PIECES | st.text(max_size=3)), max_size=3)
)
@settings(max_examples=60)
def test_any_damage_gives_a_mesh_or_a_refusal(tmp_path_factory, changes):
    words = dict(enumerate(WORDS)) | dict(changes)
    with contextlib.suppress(MeshError):
        mesh = mend(
            simplicial(
                read_mesh(write(tmp_path_factory.getbasetemp(), " ".join(words.values()))), 1
            )
        ).mesh
        assert np.isfinite(mesh.points).all()
        assert mesh.cell_of.max() < 8
