import base64
import io
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from support import BRINE, ROCK, SANDSTONE, box, case_file, command, solve

import thm3d
from thm3d.report.page import write_report
from thm3d.results.answers import answers

HOSTILE = "<script>document.title='run'</script> $\\frac{ & \"é\""
FIELD = {
    "title": HOSTILE,
    "mesh": {"box": {"x": [0, 150, 250, 400, 600, 900], "y": [0, 300, 600], "z": [-300, -180, -120, 0]}},
    "fluid": BRINE,
    "materials": {
        HOSTILE: SANDSTONE | {"where": "-180 < z < -120"},
        "default": SANDSTONE | {"permeability": "1 mD", "young_modulus": "2000 GPa"},
    },
    "faults": {HOSTILE: {"where": "abs(x - 600) < 1"}},
    "initial": {"pressure": "20 MPa", "temperature": "80 degC", "stress": [-5e7, -6e7, -7e7]},
    "boundaries": {"zmax": {"load": 0, "pressure": "initial"}, "default": {"displacement": "roller"}},
    "wells": {
        "out": {"path": [[750, 280, -125], [750, 280, -175]], "radius": 0.1, "produce": "10 l/s"},
        HOSTILE: {"path": [[200, 280, -125], [200, 280, -175]], "radius": 0.1, "reinject": "out", "temperature": "30 degC"},
    },
    "time": {"start": "2030-01-01", "end": "2034-01-01", "step": "2 year", "method": "backward_euler"},
    "output": {"units": {"time": "year", "temperature": "degC", "pressure": "MPa", "power": "MW"}},
}  # fmt: skip


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """The measurements are 0.3 K under and 0.4 K over the curve; the last is after the run."""
    folder = tmp_path_factory.mktemp("report")
    wells = solve(FIELD, output=folder / "results").table("wells")
    dates, measured = wells["date"][-2:], wells["out.temperature"][-2:] + np.array([272.85, 273.55])
    rows = [f"{date},{value}" for date, value in zip(dates, measured, strict=True)]
    (folder / "<b>.csv").write_text(
        "\n".join(["date,out.temperature [K]", *rows, "2040-01-01,350"])
    )
    done = command("report", folder / "results", "--measured", folder / "<b>.csv")
    assert (done.returncode, done.stderr) == (0, "")
    assert "out.temperature: misfit 0.354 K over 2 measurements" in done.stdout
    return folder / "results/report.html"


def frames(page, caption):
    found = re.findall(f'<img alt="{caption}[^>]*base64,([^"]*)', page.read_text(encoding="utf-8"))
    return [imread(io.BytesIO(base64.b64decode(data)))[..., :3] for data in found]


def test_the_cold_water_spreads_under_one_colour_scale(page):
    images = frames(page, "Temperature, as its change")
    cold = [(image[..., 2] - image[..., 0] > 0.1).mean() for image in images]
    assert cold[0] < 0.01 < cold[1] < cold[-1]
    assert all(np.abs(image - images[0])[60:, -120:].max() < 0.15 for image in images)


def test_in_a_browser(page):
    browser = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if not browser:
        assert "CI" not in os.environ
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    def shown(window):
        return {
            own.get_attribute("data-frame") for own in window.locator("[data-frame]:visible").all()
        }

    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=browser)
        window, requests, complaints = (
            chromium.new_page(viewport={"width": 500, "height": 800}),
            [],
            [],
        )
        window.on("request", lambda request: requests.append(request.url))
        window.on("console", lambda message: complaints.append(message.text))
        window.goto(page.as_uri())
        assert window.title() == window.inner_text("h1") == HOSTILE
        assert window.locator("script").count() == 1 and not complaints
        assert {url[:5] for url in requests} <= {"file:", "data:"}
        assert window.evaluate("[...document.images].every(image => image.naturalWidth > 300)")
        assert window.evaluate("document.documentElement.scrollWidth") <= 500
        assert window.locator("h2").all_inner_texts() == [
            "Answers", "Warnings", "The model", "Maps and sections", "Faults", "Against measurements", "Curves", "Solver",
        ]  # fmt: skip
        assert "implausible" in window.inner_text(".warning")
        power = next(own for own in answers(thm3d.Results(page.parent)) if "power_mean" in own.key)
        assert window.inner_text(".cards dt") == f"out+{HOSTILE}: mean thermal power"
        assert window.inner_text(".cards b") == f"{power.value:.2f} MW"
        assert window.locator(".misfits td").all_inner_texts() == [
            "<b>.csv",
            "2 of 3",
            "0.354 K",
            "-0.0500 K",
        ]

        last = {window.get_attribute("#clock input", "max")}
        assert (shown(window), window.inner_text("#clock output")) == (last, "2034-01-01")
        for key, frame, moment in (
            ("Home", "0", "At the start"),
            ("ArrowRight", "1", "2032-01-01"),
        ):
            window.press("#clock input", key)
            assert (shown(window), window.inner_text("#clock output")) == ({frame}, moment)
        window.emulate_media(media="print")
        assert shown(window) == {"1"} and not window.is_visible("#clock")
        window.evaluate(
            "document.body.append(Object.assign(document.createElement('script'), {text: 'document.title = 1'}))"
        )
        assert window.title() == HOSTILE  # the policy lets no other script run

        window = chromium.new_page(java_script_enabled=False)
        window.goto(page.as_uri())
        assert shown(window) == last and not window.is_visible("#clock")


def test_bad_measurements_leave_the_report_as_it_was(page, tmp_path):
    before = page.read_bytes()
    (tmp_path / "data.csv").write_text("date,out.temprature [degC]\n2032-01-01,80\n")
    done = command("report", page.parent, "--measured", tmp_path / "data.csv")
    assert done.returncode == 2 and "out.temperature" in done.stderr
    assert page.read_bytes() == before


def test_a_model_is_drawn_alike_on_any_ranks(tmp_path):
    case = case_file(tmp_path, FIELD)
    assert command("check", case, "--draw", cwd=tmp_path).returncode == 0
    assert command("check", case, "--draw", tmp_path / "two.png", ranks=2).returncode == 0
    one, two = (imread(tmp_path / name) for name in ("case_model.png", "two.png"))
    assert (np.abs(one - two).max(axis=2) > 0.2).mean() < 1e-3
    for colour in ("e3dccb", "b4bfb0", "8a1c7c"):  # two rocks and a fault
        assert (
            np.abs(255 * one[..., :3] - list(bytes.fromhex(colour))).max(axis=2) < 2
        ).sum() > 200
    for arguments, cause in ((["--draw", case], "must end in .png"), (["two.png"], "add --draw")):
        assert cause in command("check", case, *arguments).stderr


def test_a_source_in_a_region_is_a_landmark():
    source = {"sources.warm": {"where": "x > 200 and z < 100", "heat": "1 kW"}}
    summary = solve("flood", source | {"mesh.box.cells": [2, 2, 2], "time.end": 1}).summary
    assert summary["landmarks"] == {"warm": [pytest.approx([300, 100, 50])]}


def test_a_body_of_revolution_that_is_dug(tmp_path):
    case = {
        "physics": ["heat"],
        "mesh": box(4, 4) | {"axisymmetric": True},
        "materials": {
            "shaft": ROCK | {"where": "x < 0.5 and y > 0.5", "until": 1},
            "default": ROCK,
        },
        "boundaries": {"ymin": {"temperature": 5}},
        "time": {"end": 2, "step": 1, "method": "backward_euler"},
    }
    solve(case, output=tmp_path)
    write_report(tmp_path)
    _, before, after = frames(tmp_path / "report.html", "Temperature, as its change")
    coloured = [
        (own[:, : 9 * own.shape[1] // 10].min(axis=2) < 0.93).sum() for own in (before, after)
    ]
    assert coloured[1] / coloured[0] == pytest.approx(0.75, abs=0.05)


def test_a_run_that_failed_has_no_answers(tmp_path):
    with pytest.raises(thm3d.ConvergenceError):
        solve(
            "manufactured_2d",
            {"mesh.voronoi.cells": 20, "solver.max_iterations": 1},
            output=tmp_path,
        )
    assert "the run is not converged" in write_report(tmp_path)
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "This run is not converged" in text and "<h2>Answers" not in text
    assert command("report", tmp_path / "nothing").returncode == 2


@pytest.mark.parametrize(
    ("sample", "words"),
    [
        ("format_1", "Temperature, as its change"),
        ("format_1_limited", "highest pressure at the screen"),
        ("format_2_faults", "Along fault."),
        ("format_2_rock", "Least margin to shear failure"),
    ],
)
def test_older_results_give_a_report(sample, words, tmp_path):
    shutil.copytree(Path(__file__).parent / sample, tmp_path, dirs_exist_ok=True)
    write_report(tmp_path)
    assert words in (tmp_path / "report.html").read_text(encoding="utf-8")
