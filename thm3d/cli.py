"""The `thm3d` command. Each command imports only what it needs, so that it starts at once."""

import contextlib
import io
import json
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from thm3d import startup
from thm3d.errors import InputError, Thm3dError
from thm3d.failures import describe, watched
from thm3d.launch import Launch, start_mpi, start_petsc

if TYPE_CHECKING:
    from thm3d.case.load import Case
    from thm3d.parallel import Comm

app = typer.Typer(
    help="Coupled heat, groundwater flow and rock deformation.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)
CaseFile = Annotated[Path, typer.Argument(metavar="CASE", help="A case file.", show_default=False)]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Replace what stands at a dotted key by a YAML value."
    ),
]
Output = Annotated[Path | None, typer.Option(metavar="DIR", help="The folder for the results.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the results that are there.")]


def _fail(error: Exception, *, speaks: bool) -> NoReturn:
    message, status = describe(error)
    if speaks:
        print(message, file=sys.stderr, flush=True)
    raise typer.Exit(status) from None


@contextlib.contextmanager
def _ranks() -> Iterator["Comm"]:
    """Start MPI, and end every rank with one message if the command fails."""
    launch = Launch.read()
    try:
        comm = start_mpi()
        if launch.size > comm.size == 1:
            raise launch.mismatch()
    except InputError as error:
        if launch.rank != launch.speaker:
            time.sleep(1)  # the launcher ends all as soon as one fails
        _fail(error, speaks=launch.rank == launch.speaker)
    try:
        with watched(comm):
            yield comm
    except Exception as error:
        # A surprise on one rank is the cause of whatever the others have.
        surprises = comm.allgather(not isinstance(error, Thm3dError))
        try:
            _fail(error, speaks=comm.rank == surprises.index(any(surprises)))
        finally:
            comm.Barrier()


def _print_once(work: Callable[[], object]) -> None:
    """For a command that needs no MPI, whatever launched it."""
    try:
        if Launch.read().rank == 0:
            print(work())
    except Exception as error:
        _fail(error, speaks=True)


def _at_home(path: Path | None) -> Path | None:
    """The shell leaves the ~ in --output=~/results as it is."""
    return path and Path(os.path.expanduser(path))


def _load(file: Path, overrides: list[str] | None, comm: "Comm") -> "Case":
    with startup.loading():
        from thm3d.case.load import Case
        from thm3d.case.yamlfile import parse_assignment
        from thm3d.parallel import together

    with together(comm):
        assignments: dict[str, object] = {}
        for key, value in map(parse_assignment, overrides or ()):
            assignments.pop(key, None)  # a repeated key acts in its last place
            assignments[key] = value
        case = Case.load(file, assignments)
    start_petsc()
    return case


@app.command()
def run(
    case_file: CaseFile,
    overrides: Overrides = None,
    output: Output = None,
    restart: Annotated[
        bool, typer.Option("--restart", help="Go on from the last checkpoint.")
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Solve a case. For several cores, start it with mpirun."""
    with _ranks() as comm:
        case = _load(case_file, overrides, comm)
        with startup.loading():
            from thm3d.case.load import named_folder
            from thm3d.progress import Progress
            from thm3d.simulation import Run

        path = _at_home(output) or named_folder(case) or Path(f"{case_file.stem}_results")
        simulation = Run(case, path, comm, Progress(silent=comm.rank > 0))

        def request_stop(number: int, _: object) -> None:
            simulation.stop_requested = True
            if number == signal.SIGINT:  # a second Ctrl-C does not wait
                signal.signal(number, signal.SIG_DFL)

        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1):
            if signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, request_stop)
        simulation.execute(restart=restart, overwrite=overwrite)


@app.command()
def check(
    case_file: CaseFile,
    picture: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FILE]",
            help="For --draw: a .png, .pdf or .svg file. By default, NAME_model.png.",
        ),
    ] = None,
    overrides: Overrides = None,
    draw: Annotated[
        bool, typer.Option("--draw", help="Draw the layers, wells, faults and mesh.")
    ] = False,
) -> None:
    """Validate a case; show the mesh's groups and quality, the coefficients and the memory needed."""
    with _ranks() as comm:
        if picture and not draw:
            raise InputError(f"{picture}: check takes one case; to draw it into a file, add --draw")
        case = _load(case_file, overrides, comm)
        with startup.loading():
            from thm3d.check import check_case
            from thm3d.progress import Progress

        picture = (_at_home(picture) or Path(f"{case_file.stem}_model.png")) if draw else None
        check_case(case, comm, Progress(silent=comm.rank > 0).say, picture)


@app.command()
def study(
    case_file: CaseFile,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=[V1, V2, ...]",
            help="One run for each value; several give every combination.",
        ),
    ] = None,
    schemes: Annotated[
        bool, typer.Option("--schemes", help="Run the three schemes side by side.")
    ] = False,
    refine: Annotated[
        bool, typer.Option("--refine", help="Estimate the errors from space and from time.")
    ] = False,
    sample: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=[LOW, HIGH]",
            help="An uncertain input: a range, or a distribution such as {lognormal: {p10: 50 mD, p90: 300 mD}}.",
        ),
    ] = None,
    samples: Annotated[
        int | None, typer.Option(metavar="N", help="The number of samples; 50 unless given.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="S", help="Of the samples; 0 unless given.")
    ] = None,
    fit: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=[LOW, HIGH]", help="An input to fit, and the range to search."),
    ] = None,
    measured: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The curves to fit, as a CSV file.")
    ] = None,
    overrides: Overrides = None,
    output: Output = None,
    restart: Annotated[
        bool, typer.Option("--restart", help="Go on with a stopped --sample or --fit.")
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Run a case many times: a sweep, its errors, the spread of its answers, or a fit to measurements."""
    with _ranks() as comm:
        case = _load(case_file, overrides, comm)
        folder = _at_home(output) or Path(f"{case_file.stem}_study")
        flags = {"restart": restart, "overwrite": overwrite}
        if (sample or fit) and sum(map(bool, (sample, fit, refine, vary or schemes))) > 1:
            raise InputError("give only one of --sample, --fit, --refine, and --vary or --schemes")
        if not sample and (samples, seed) != (None, None):
            raise InputError('--samples and --seed go with --sample "KEY=[LOW, HIGH]"')
        if bool(fit) != bool(measured):
            raise InputError('--fit "KEY=[LOW, HIGH]" and --measured FILE go together')
        if sample:
            from thm3d.study.sampling import sample_study

            count = 50 if samples is None else samples
            return sample_study(case, sample, count, seed or 0, folder, comm, **flags)
        if fit and (measured := _at_home(measured)):
            from thm3d.study.fit import fit_study

            return fit_study(case, fit, measured, folder, comm, **flags)
        if restart:
            raise InputError("--restart goes with --sample or --fit, given as they were before")
        if refine:
            from thm3d.study.refine import estimate_errors

            if vary or schemes:
                raise InputError("--refine chooses its own runs; leave out --vary and --schemes")
            return estimate_errors(case, folder, comm, overwrite=overwrite)
        from thm3d.study.sweep import parse_variations, run_study

        variations = parse_variations(vary or [], schemes=schemes)
        run_study(case, variations, folder, comm, overwrite=overwrite)


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The results of a run.")],
    measured: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Measurements to lay over the curves of their names."),
    ] = None,
) -> None:
    """Write one HTML page with a run's answers, maps and curves."""
    from thm3d.report.page import write_report

    _print_once(lambda: write_report(folder, measured or ()))


def _case_names(start: str) -> list[str]:
    from thm3d.examples import shipped_cases

    return [name for name in shipped_cases() if name.startswith(start)]


@app.command()
def init(
    name: Annotated[
        str | None, typer.Argument(help="A shipped case.", autocompletion=_case_names)
    ] = None,
) -> None:
    """List the shipped cases, or copy one here with its mesh."""
    from thm3d.examples import copy_case, listing

    _print_once(lambda: copy_case(name, Path()) if name else listing())


@app.command()
def schema() -> None:
    """Print the JSON Schema of a case, for completion in editors."""
    from thm3d.case.reference import json_schema

    print(json.dumps(json_schema(), indent=1))


def _show_version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        print("thm3d", metadata.version("thm3d"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def main() -> None:
    startup.set_defaults()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # As any Unix program: a closed pipe or Ctrl-C ends it without a word.
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    app(prog_name="thm3d")
