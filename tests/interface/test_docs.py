import ast
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import BRINE, CASES, ROCK, ROOT, SANDSTONE, box, solve

import thm3d
from thm3d.case.reference import reference_page
from thm3d.case.yamlfile import Source, parse_yaml
from thm3d.physics import compose

BLOCK = re.compile(r"(?:`(\S+)`:\n\n)?```(\w+)\n(.*?)```", re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return BLOCK.findall((ROOT / "docs" / page).read_text(encoding="utf-8"))


def test_the_reference_is_that_of_the_schema():
    assert (ROOT / "docs/reference.md").read_text(encoding="utf-8") == reference_page()


@pytest.mark.parametrize("page", ["tutorial.md", "python.md"])
def test_the_examples_run(tmp_path, monkeypatch, page):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {}
    for name, language, text in blocks(page):
        if name:
            (tmp_path / name).write_text(text, encoding="utf-8")
        elif language == "sh":
            subprocess.run(["bash", "-ec", text], check=True, timeout=900)
        else:
            exec(text, names)
    assert "thm3d" in names


def test_the_added_term_of_the_architecture_page_is_solved_and_booked(monkeypatch):
    names, plain = {}, compose.Model
    exec(blocks("architecture.md")[0][2], names)

    def with_aquitard(mesh, physics):
        return plain(mesh, [*physics, names["Aquitard"](physics[0].fields[0].space, 0.4)])

    monkeypatch.setattr(compose, "Model", with_aquitard)
    case = {"physics": ["flow"], "mesh": box(2, 2), "materials": {"default": ROCK}}
    summary = solve(case | {"sources": {"fluid": 3}, "time": {"end": 2, "step": 2}}).summary
    assert summary["means"]["pressure"] == pytest.approx(3 / (ROCK["c0"] / 2 + 0.4))
    assert abs(summary["balance"]["fluid"]) < 1e-9


@pytest.mark.parametrize(("page", "count"), [("cases.md", 5), ("wells.md", 3)])
def test_the_fragments_of_cases_are_valid(page, count):
    fragments = blocks(page)
    assert len(fragments) == count
    for _, _, text in fragments:
        changes = parse_yaml(text, Source(""))[0] | {"output": {}}
        assert thm3d.Case.load(CASES / "flood.yaml", changes).to_yaml()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_imports_go_one_way():
    layers = ["forms", "laws", "case", "mesh", "fem", "linalg", "model", "solvers", "problem"]
    layers += ["physics", "results", "report"]
    for rank, layer in enumerate(layers):
        for file in (ROOT / "thm3d" / layer).rglob("*.py"):
            modules = [
                node.module
                for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))
                if isinstance(node, ast.ImportFrom)
            ]
            used = {module.split(".")[1] for module in modules if module.startswith("thm3d.")}
            assert not used & {*layers[rank + 1 :], "simulation", "prepare", "api", "cli"}, file


def test_the_fragments_of_meshes_are_valid(tmp_path):
    (tmp_path / "reservoir.grdecl").touch()
    fragments = blocks("meshes.md")
    assert len(fragments) == 2
    for _, _, text in fragments:
        case = {"physics": ["flow"], "fluid": BRINE, "initial": {"pressure": 1e5}, "time": "steady"}
        case |= parse_yaml(text, Source(""))[0]
        rock = SANDSTONE | case.get("materials", {}).get("default", {})
        assert thm3d.Case(case | {"materials": {"default": rock}}, folder=tmp_path).to_yaml()
