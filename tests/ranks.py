"""Ranks that run one `thm3d` command after another. Starting them takes longer than most cases do."""

import atexit
import contextlib
import json
import os
import select
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

PATIENCE = 600  # seconds
STREAMS = {"out": 1, "err": 2}
ENVIRONMENT = dict(os.environ)  # before any test changes it
_pools = {}


def mpirun(ranks):
    return ["mpirun", "-n", str(ranks)] if ranks > 1 else []


class Pool:
    """Each rank waits on a pipe of its own: in MPI it would spin."""

    def __init__(self, ranks):
        self._temporary = tempfile.TemporaryDirectory()
        self._folder = Path(self._temporary.name)
        self._replies, *self._orders = map(self._pipe, ["replies", *range(ranks)])
        script = [*mpirun(ranks), sys.executable, __file__, self._folder]
        self.process = subprocess.Popen(script, stdin=subprocess.DEVNULL, env=ENVIRONMENT)
        atexit.register(self.close)

    def _pipe(self, name):
        os.mkfifo(self._folder / str(name))
        return os.open(self._folder / str(name), os.O_RDWR)

    def run(self, arguments, cwd):
        for pipe in self._orders:
            os.write(pipe, json.dumps([arguments, cwd]).encode() + b"\n")
        statuses, deadline = b"", time.monotonic() + PATIENCE
        while len(statuses) < len(self._orders) and self.process.poll() is None:
            if select.select([self._replies], [], [], 0.2)[0]:
                statuses += os.read(self._replies, len(self._orders))
            elif time.monotonic() > deadline:
                self.close()
                raise subprocess.TimeoutExpired(arguments, PATIENCE)
        said = []
        for stream in STREAMS:
            files = sorted(self._folder.glob(f"{stream}.*"))
            said.append("".join(file.read_bytes().decode() for file in files))
        return subprocess.CompletedProcess(arguments, self.process.poll() or max(statuses), *said)

    def close(self):
        while self._orders:
            os.close(self._orders.pop())
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(5)
        self.process.terminate()
        self.process.wait()
        self._temporary.cleanup()


def run(arguments, ranks, cwd):
    if ranks not in _pools or _pools[ranks].process.poll() is not None:
        _pools[ranks] = Pool(ranks)
    return _pools[ranks].run(arguments, cwd)


def serve(folder):
    from thm3d.cli import app
    from thm3d.launch import start_mpi

    rank = start_mpi().rank
    with open(folder / str(rank)) as orders, open(folder / "replies", "wb", 0) as replies:
        for arguments, cwd in map(json.loads, orders):
            for stream, number in STREAMS.items():
                with open(folder / f"{stream}.{rank}", "w") as file:
                    os.dup2(file.fileno(), number)
            os.chdir(cwd)
            try:
                app(arguments, prog_name="thm3d")
            except SystemExit as end:
                status = end.code or 0
            sys.stdout.flush()
            sys.stderr.flush()
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            replies.write(bytes([status]))


if __name__ == "__main__":
    serve(Path(sys.argv[1]))
