import base64
import io
import os
import re
import shutil

import numpy as np
import pytest
from matplotlib.image import imread
from support import command, solve

from thm3d.report.pictures import deformed, pictures

HOSTILE = "<script>document.title='run'</script> $\\frac{ & \"é\""


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    changes = {
        "mesh.scale": 4,
        "time.end": "2 year",
        "title": HOSTILE,
        "output.probes": {HOSTILE: [0, 0, -2100]},
        "materials.basement.young_modulus": "2000 GPa",
    }
    solve("doublet", changes, output=folder)
    done = command(
        "report",
        folder,
        env={name: value for name, value in os.environ.items() if "DISPLAY" not in name},
    )
    assert (done.returncode, done.stderr) == (0, "")
    return folder / "report.html"


def test_a_source_in_a_region_is_a_landmark():
    source = {"sources.warm": {"where": "x > 200 and z < 100", "heat": "1 kW"}}
    summary = solve("flood", source | {"mesh.box.cells": [2, 2, 2], "time.end": 1}).summary
    assert summary["landmarks"] == {"warm": [pytest.approx([300, 100, 50])]}


def test_the_pictures_show_something(page):
    images = [
        imread(io.BytesIO(base64.b64decode(data)))
        for data in re.findall(r'base64,([^"]*)', page.read_text(encoding="utf-8"))
    ]
    assert len(images) == 10
    assert all((image[..., :3].min(axis=2) < 0.9).mean() > 0.1 for image in images[:3])
    temperature = images[0][:550]
    assert (
        temperature[..., 2] - temperature[..., 0] > 0.15
    ).sum() > 50  # the cold water is in sight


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

    with sync_playwright() as playwright:
        window = playwright.chromium.launch(executable_path=browser).new_page(
            viewport={"width": 500, "height": 800}
        )
        requests = []
        window.on("request", lambda request: requests.append(request.url))
        window.goto(page.as_uri())
        assert window.title() == window.inner_text("h1") == HOSTILE
        assert window.locator("script").count() == 0
        assert {url[:5] for url in requests} <= {"file:", "data:"}
        assert window.evaluate("[...document.images].every(image => image.naturalWidth > 300)")
        assert window.evaluate("document.documentElement.scrollWidth") <= 500
        assert "implausible" in window.inner_text(".warning")
        assert {"Wells", "Probes", "Budgets", "Convergence", "Inputs"} <= set(
            window.locator("h2").all_inner_texts()
        )


def test_2d_steady_and_failed_runs(tmp_path):
    solve("manufactured_2d", {"mesh.voronoi.cells": 20}, output=tmp_path / "flat")
    failed = command(
        "run",
        tmp_path / "flat/case.yaml",
        "--set",
        "solver.max_iterations=1",
        "--output",
        tmp_path / "failed",
    )
    assert failed.returncode == 3
    assert [
        command("report", tmp_path / name).returncode for name in ("flat", "failed", "nothing")
    ] == [0, 0, 2]
    assert "This run is not converged" in (tmp_path / "failed/report.html").read_text(
        encoding="utf-8"
    )


def test_the_deformed_shape_has_no_cracks():
    grid = solve("manufactured_2d", {"mesh.voronoi.cells": 20}).grid()
    before, after = grid.points.copy(), deformed(grid, 1.0).points
    i, j = np.nonzero(np.linalg.norm(before[:, None] - before, axis=2) < 1e-12)
    assert np.abs(grid["displacement"][i] - grid["displacement"][j]).max() > 1e-5
    assert np.abs(after[i] - after[j]).max() < 1e-10
    assert after - before == pytest.approx(
        grid["displacement"], abs=0.2 * np.abs(grid["displacement"]).max()
    )


def test_a_tall_model_fits_its_picture():
    results = solve("terzaghi", {"mesh.box.size": [5, 5, 10], "time.end": 0.05})
    for _, png in pictures(results):
        drawn = imread(io.BytesIO(png))[..., :3].min(axis=2) < 0.9
        assert not drawn[:3].any() and not drawn[-3:].any()
        assert drawn[:100].any()
