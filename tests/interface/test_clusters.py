"""Signals, launchers, limits, and ranks that fail alone."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys

import pytest
from mpi4py import MPI
from support import CASES, ROOT, command, launcher, solve

import thm3d
from thm3d import resources
from thm3d.case.load import unpack
from thm3d.launch import Launch
from thm3d.linalg.petsc import Workspace

TERZAGHI = CASES / "terzaghi.yaml"
RUN = ("run", TERZAGHI, "--set", "time.end=0.1")
# Without what this process's own import of thm3d has set.
PLAIN = {k: v for k, v in os.environ.items() if not k.startswith(("UCX_", "MPIR_CVAR_"))}


def mpirun(*arguments, cwd, **env):
    """A hang ends in the launcher's own time limit, which leaves no rank behind."""
    return subprocess.run(
        ["mpirun", *map(str, arguments)],
        env=PLAIN | {"MPIEXEC_TIMEOUT": "300"} | env,
        cwd=cwd,
        capture_output=True,
        text=True,
        check=False,
    )


def test_a_node_without_a_compiler_stops_all_with_one_message(tmp_path):
    broken = ["env", "CC=false", f"THM3D_CACHE={tmp_path}/cache", *launcher(*RUN)]
    done = mpirun("-n", 1, *launcher(*RUN), ":", "-n", 2, *broken, cwd=tmp_path)
    assert done.returncode == 1
    (message,) = done.stderr.splitlines()
    assert re.match(r"rank 1, on \S+: the C compiler failed: false", message)


ALONE = """
import signal, sys
numbers, seen = [signal.SIGHUP, signal.SIGTERM, signal.SIGQUIT, signal.SIGPIPE], []
for number in numbers:
    signal.signal(number, lambda number, _: seen.append(number))
import thm3d
from mpi4py import MPI
rank = MPI.COMM_WORLD.rank
try:
    thm3d.run(sys.argv[1], output="first", callback=lambda _: 1 / (1 - rank) and None)
except Exception as error:
    for name in MPI.COMM_WORLD.gather(type(error).__name__) or ():
        print(name, flush=True)
for number in numbers:
    signal.raise_signal(number)
assert seen == numbers

from thm3d.solvers.stepping import Stepper
def advance(self, plain=Stepper.advance):
    if rank == 1 and self.clock.position.steps == 2:
        raise MemoryError
    return plain(self)
Stepper.advance = advance
from thm3d.results import recorder
recorder._FLUSH_SECONDS = -1  # an abort would lose the rows of quick steps
thm3d.run(sys.argv[1], output="second")
"""


def test_a_script_keeps_its_signals_and_an_error_on_one_rank_stops_all(tmp_path):
    done = mpirun("-n", 2, sys.executable, "-c", ALONE, TERZAGHI, cwd=tmp_path)
    assert done.stdout.split() == ["Interrupted", "ZeroDivisionError"]
    assert done.returncode == 1
    (message,) = done.stderr.splitlines()
    assert re.match(r"rank 1, on \S+: out of memory", message)
    for name, times in (("first", 2), ("second", 3)):
        results = thm3d.Results(tmp_path / name)
        assert (results.summary["status"], len(results.times)) == ("interrupted", times)


def started(*arguments, cwd):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    return subprocess.Popen(arguments, cwd=cwd, env=PLAIN, text=True, **pipes)


def test_a_run_under_nohup_outlasts_a_hangup_and_ends_with_its_pipe(tmp_path):
    with started("nohup", *launcher("run", TERZAGHI, "--set=time.end=500"), cwd=tmp_path) as run:
        run.stdout.readline()
        run.send_signal(signal.SIGHUP)
        assert any(line.startswith("step 9,") for line in run.stdout)
        run.stdout.close()
        assert (run.stderr.read(), run.wait()) == ("", -signal.SIGPIPE)
    assert thm3d.Results(tmp_path / "terzaghi_results").summary["status"] == "interrupted"


def test_a_study_ends_on_sigterm(tmp_path):
    with started(*launcher("study", TERZAGHI, "--vary=time.end=[0.05,500]"), cwd=tmp_path) as run:
        assert any(line.startswith("run 2") for line in run.stdout)
        run.terminate()
        assert (run.stderr.read(), run.wait()) == ("", -signal.SIGTERM)


def test_ranks_in_user_namespaces_of_their_own(tmp_path):
    apart = ["unshare", "--user", "--map-root-user"]
    if not shutil.which("unshare") or subprocess.run([*apart, "true"], check=False).returncode:
        pytest.skip("this machine has no user namespaces")
    done = mpirun("-n", 2, *apart, *launcher(*RUN), cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert "2 ranks" in done.stdout


def test_a_shell_from_srun_runs_its_commands_alone(tmp_path):
    shell = PLAIN | {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "40000"}
    shell |= {"PMIX_NAMESPACE": "slurm.pmix.1.0", "PMIX_RANK": "0"}
    assert command("init", "terzaghi", env=shell, cwd=tmp_path).returncode == 0
    done = command("check", "terzaghi.yaml", env=shell, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize(
    ("variables", "launch"),
    [
        ("SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=0", Launch(4, 0, 0)),
        ("SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=1 SLURM_PTY_PORT=1", Launch(4, 1, 1)),
        ("SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=2 PMI_SIZE=1 PMI_RANK=0", Launch(1, 0, 0)),
        ("PMIX_RANK=1", Launch(2, 1, 1)),
    ],
    ids=["srun", "srun from its own shell", "mpirun within a step", "PMIx alone"],
)
def test_what_launchers_say(monkeypatch, variables, launch):
    monkeypatch.setattr(os, "environ", dict(pair.split("=") for pair in variables.split()))
    assert Launch.read() == launch


def test_a_pmix_launcher_is_refused_before_mpi_starts(tmp_path):
    launched = {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"}
    launched |= {"PMIX_NAMESPACE": "1234", "PMIX_RANK": "0"}
    done = command(*RUN, env=PLAIN | launched, cwd=tmp_path)
    (message,) = done.stderr.splitlines()
    assert (done.returncode, "Use the mpirun in" in message) == (2, True)


@pytest.mark.parametrize(
    ("status", "says", "ends", "requeued"),
    [(0, None, 0, False), (3, "", 3, False), (4, "stopped on request", 4, True), (4, "", 4, False)],
    ids=["completed", "not converged", "time limit", "full disk"],
)
def test_the_slurm_example_passes_the_status_on(tmp_path, status, says, ends, requeued):
    (script,) = re.findall(r"```\n(#!.*?)```", (ROOT / "docs/install.md").read_text(), re.DOTALL)
    (tmp_path / "results").mkdir()
    (tmp_path / "results/summary.json").write_text(json.dumps({"message": says}))
    mocks = f"srun() {{ return {status}; }}; scontrol() {{ touch $1; }}\n"
    assert subprocess.run(["bash", "-c", mocks + script], cwd=tmp_path).returncode == ends
    assert (tmp_path / "requeue").exists() == requeued


@pytest.mark.parametrize(
    ("groups", "file"),
    [
        ("5:cpu,cpuacct:/other\n4:memory:/job/step\n0::/", "memory/job/memory.limit_in_bytes"),
        ("4:memory:/docker/unseen", "memory/memory.limit_in_bytes"),
        ("0::/job/step", "job/memory.max"),
    ],
    ids=["version 1", "version 1 in a container", "version 2"],
)
def test_a_control_groups_limit_is_read(tmp_path, monkeypatch, groups, file):
    files = {"proc/self/cgroup": groups, f"sys/fs/cgroup/{file}": "123000000"}
    files["sys/fs/cgroup/job/step/memory.max"] = "max"
    files["sys/fs/cgroup/memory/job/step/memory.limit_in_bytes"] = "9223372036854771712"
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(resources, "_ROOT", tmp_path)
    assert resources.memory_available(MPI.COMM_SELF) == 123e6


@pytest.mark.parametrize("scheme", ["FHM", "F-H-M"])
def test_a_matrix_too_large_for_its_indices_is_refused(monkeypatch, scheme):
    def objection(cells, linear):
        case = thm3d.Case.load(CASES / "flood.yaml", chosen(cells, linear))
        settings = unpack(case)[0]
        return resources.objection(settings, resources.Size.of_case(settings), MPI.COMM_SELF)

    def chosen(cells, linear):
        solver = {"linear": linear, "scheme": scheme}
        return {"mesh.box.cells": [cells] * 3, "time.end": "1 day", "solver": solver}

    entries, matrix = [], Workspace.matrix
    monkeypatch.setattr(
        Workspace,
        "matrix",
        lambda self, rows, block=1: entries.append(rows.nnz) or matrix(self, rows, block),
    )
    monkeypatch.setattr(resources, "memory_available", lambda _: 1e15)
    solve("flood", chosen(4, "ilu"))
    overflows = int(4 * (2**31 / max(entries)) ** (1 / 3))
    assert "32-bit indices, 2.1e9 entries a rank" in objection(overflows, "ilu")
    assert objection(overflows, "fieldsplit") is objection(int(0.85 * overflows), "ilu") is None
