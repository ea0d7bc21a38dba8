"""Many runs of one case, each on a rank of its own. Rank 0 asks for them, and all ranks work."""

import gc
import shutil
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

from mpi4py import MPI

from thm3d import memory, resources
from thm3d.case.load import Case
from thm3d.errors import ConvergenceError, InputError, Interrupted
from thm3d.failures import describe, watched
from thm3d.parallel import Comm, on_root
from thm3d.progress import Progress
from thm3d.results.folder import lasting
from thm3d.results.stored import Results
from thm3d.simulation import Run
from thm3d.study.store import Outcome, Store

Changes = dict[str, Any]
# Fields would fill the disk, and only tables are read.
LEAN = {"output.fields": [], "output.lines": {}, "output.checkpoint": False}
_ATTEMPTS = 3  # of a run during which the process ends; the last has the machine to itself
# Takes what is to be kept, as JSON can hold it, from a run's results, case and ends of steps.
Reader = Callable[[Results, Case, list[float]], Outcome]
_Task = tuple[str, Changes, int]  # a name, the changes and the attempt


class Runs:
    def __init__(self, case: Case, folder: Path, comm: Comm, read: Reader) -> None:
        self._case, self._comm, self._read, self._store = case, comm, read, Store(folder)
        self._neighbours = resources.ranks_on_machine(comm)

    def lead[T](self, work: Callable[[], T]) -> T:
        """Do the work on rank 0, which may call `outcomes`. Every rank gets its result or error."""

        def led() -> T:
            try:
                return work()
            finally:
                self._agreed(None)

        gc.freeze()  # else the collection after each run would go through all the libraries
        try:
            while self._comm.rank and (tasks := self._agreed(None)):
                self._work(tasks)
            return on_root(self._comm, led)
        finally:
            gc.unfreeze()

    def is_done(self, changes: Changes) -> bool:
        return self._store.outcome(changes) is not None

    def outcomes(self, wanted: list[Changes], names: list[str] | None = None) -> list[Outcome]:
        """From the store, or else by running. Runs that have `names` say when they end."""
        named = zip(names or [""] * len(wanted), wanted, strict=True)
        distinct = {repr(changes): (name, changes) for name, changes in named}.values()
        tasks = [
            (name, own, self._store.attempts(own))
            for name, own in distinct
            if not self.is_done(own)
        ]
        for _, changes, _ in (task for task in tasks if task[2] >= _ATTEMPTS):
            cause = f"the study was stopped or killed {_ATTEMPTS} times during this run"
            self._store.keep(changes, {"status": "killed", "message": cause})
        suspects = [[task] for task in tasks if task[2] == _ATTEMPTS - 1]
        found = []
        for batch in filter(None, [*suspects, [own for own in tasks if own[2] < _ATTEMPTS - 1]]):
            self._agreed(batch)
            for done in cast(list[Any], self._work(batch)):
                if isinstance(done, Interrupted):
                    raise done
                found += done
        for _, changes, _ in tasks:
            self._store.end(changes)
        # A shared disk may be slow to show what other machines wrote.
        fresh = {repr(changes): outcome for changes, outcome in found}
        return [fresh.get(repr(own)) or cast(Outcome, self._store.outcome(own)) for own in wanted]

    def _wait(self) -> None:
        """MPI itself would spin, and take the time from a rank that shares the core."""
        everyone = self._comm.Ibarrier()
        while not everyone.Test():
            time.sleep(0.002)

    def _agreed(self, tasks: list[_Task] | None) -> list[_Task] | None:
        self._wait()
        return cast(list[_Task] | None, self._comm.bcast(tasks))

    def _work(self, tasks: list[_Task]) -> object:
        """Each rank takes the next run that no other has begun."""
        done: list[tuple[Changes, Outcome]] = []
        stop = None
        try:
            for name, changes, attempt in tasks:
                if self._store.begin(changes, attempt):
                    outcome = self._run(changes, min(self._neighbours, len(tasks)))
                    done.append((changes, outcome))
                    self._store.keep(changes, outcome)
                    if name:
                        status = outcome["status"].replace("_", " ")
                        print(f"{name}: {status}\n", end="", flush=True)
        except Interrupted as error:  # the disk is full
            stop = error
        self._wait()
        return self._comm.gather(stop or done)

    def _run(self, changes: Changes, neighbours: int) -> Outcome:
        folder, alone = self._store.scratch(self._comm.rank), MPI.COMM_SELF
        ends: list[float] = []
        try:
            with watched(alone), resources.shared(neighbours), lasting(False):
                case = self._case.set(changes | LEAN)
                Run(case, folder, alone, Progress(silent=True)).execute(
                    restart=False, overwrite=True, callback=lambda step: ends.append(step["time"])
                )
                results = Results(folder)
                summary = {key: results.summary[key] for key in ("status", "cells", "warnings")}
                return summary | self._read(results, case, ends)
        except Interrupted:
            raise
        except Exception as error:
            statuses = {ConvergenceError: "not_converged", InputError: "refused"}
            status = next((own for kind, own in statuses.items() if isinstance(error, kind)), "")
            lines = describe(error)[0].splitlines()
            return {"status": status or "failed", "message": lines[0 if status else -1]}
        finally:
            shutil.rmtree(folder, ignore_errors=True)
            gc.collect()
            memory.return_free_memory()
