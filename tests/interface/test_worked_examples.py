import numpy as np
import pytest
import pyvista
from interface.test_docs import blocks

import thm3d


def test_the_gallery_tutorial_on_a_coarse_mesh(tmp_path, monkeypatch):
    """The page itself holds the warming to its closed form."""
    monkeypatch.chdir(tmp_path)
    page, names = blocks("tutorial_gallery.md"), {}
    for name, _, text in page:
        if name:
            (tmp_path / name).write_text(text, encoding="utf-8")
    steps = {"end": "50 year", "step": "2 year", "method": "bdf2"}
    coarse = {"mesh.scale": 2.5, "time": steps, "output.times": ["50 year"]}
    results = thm3d.run(thm3d.Case.load("repository.yaml", coarse), output="repository_results")
    for _, language, text in page:
        if language == "python":
            exec(text, names)
    assert results.summary["warnings"] == []
    assert names["heated"]["canister.temperature"].max() == pytest.approx(87.8, abs=2)
    assert names["heated"]["midway.pressure"].max() == pytest.approx(11.1, abs=0.4)


def test_the_translated_block_has_the_answer_of_opengeosys(tmp_path):
    points = np.array([[0, 0], [2, 0], [2, 3], [0, 3], [1, 0], [2, 1.5], [1, 3], [0, 1.5]])
    points, kinds = np.column_stack([points, np.zeros(8)]), pyvista.CellType
    bulk = pyvista.UnstructuredGrid([8, *range(8)], [kinds.QUADRATIC_QUAD], points)
    bulk.cell_data["MaterialIDs"] = [0]
    bulk.save(tmp_path / "bulk.vtu")
    for i, name in enumerate(("bottom", "right", "top", "left")):
        nodes = points[[i, (i + 1) % 4, i + 4]]
        side = pyvista.UnstructuredGrid([3, 0, 1, 2], [kinds.QUADRATIC_EDGE], nodes)
        side.save(tmp_path / f"{name}.vtu")
    (tmp_path / "block.yaml").write_text(blocks("opengeosys.md")[0][2], encoding="utf-8")
    corner = thm3d.run(tmp_path / "block.yaml").summary["probes"]["corner"]
    found = corner["pressure"] - 4e6, corner["temperature"] - 300, corner["displacement"][1]
    assert found == pytest.approx((2.1261e6, 3.2666, 5.1509e-4), rel=1e-3)
