import os
import shutil
import subprocess
import sys
import tomllib

import pytest
from support import ROOT

from thm3d.case.yamlfile import Source, parse_yaml


def call(*arguments, **options):
    done = subprocess.run(arguments, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_conda_and_pixi_install_the_same_packages():
    def as_conda(name, wanted):
        if isinstance(wanted, dict):
            return f"{name}={wanted['version']}={wanted['build']}"
        return name if wanted == "*" else name + "=" * wanted[0].isdigit() + wanted

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    pixi = project["tool"]["pixi"]["dependencies"]
    *conda, rest = parse_yaml((ROOT / "environment.yml").read_text(), Source(""))[0]["dependencies"]
    assert set(rest["pip"]) <= set(project["project"]["dependencies"]) - set(pixi)
    assert sorted(conda) == sorted(as_conda(*item) for item in pixi.items())


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_it_installs_and_runs_outside_the_checkout(tmp_path, route):
    """From just the files that the Dockerfile copies."""
    source, work, python = tmp_path / "source", tmp_path / "work", tmp_path / "env/bin/python"
    source.mkdir()
    work.mkdir()
    for line in (ROOT / "Dockerfile").read_text().splitlines():
        for name in line.split()[1:-1] if line.startswith("COPY") else ():
            if (ROOT / name).is_dir():
                shutil.copytree(
                    ROOT / name,
                    source / name,
                    symlinks=True,
                    ignore=shutil.ignore_patterns("__pycache__"),
                )
            else:
                shutil.copy(ROOT / name, source)
    call(sys.executable, "-m", "venv", "--system-site-packages", "--without-pip", tmp_path / "env")
    pip, offline = (python, "-m", "pip"), ("--no-deps", "--no-build-isolation", "--no-index")
    if route == "wheel":
        call(*pip, "wheel", *offline, "--wheel-dir", tmp_path, source, cwd=work)
        (package,) = tmp_path.glob("*.whl")
    else:
        for step in (
            ["init"],
            ["add", "."],
            ["-c", "user.name=thm3d", "-c", "user.email=thm3d@localhost", "commit", "-m", "All"],
        ):
            call("git", *step, cwd=source)
        package = f"git+{source.as_uri()}"
    call(*pip, "install", *offline, "--ignore-installed", package, cwd=work)
    shutil.rmtree(source)
    options = {
        "cwd": work,
        "env": os.environ
        | {"PATH": f"{python.parent}{os.pathsep}{os.environ['PATH']}", "PYTHONPATH": ""},
    }
    assert call(
        python, "-c", "import thm3d.forms.facets as f; print(f.__file__)", **options
    ).startswith(str(tmp_path / "env"))
    call("thm3d", "init", "doublet", **options)
    assert "completed" in call(
        "mpirun",
        "-n",
        "2",
        "thm3d",
        "run",
        "doublet.yaml",
        "--set",
        "mesh.scale=6",
        "--set",
        "time.end=1 year",
        **options,
    )
