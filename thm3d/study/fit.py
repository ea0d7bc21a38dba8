"""`thm3d study --fit`: the inputs with which a case best matches measured curves."""

import itertools
import math
import os
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy.interpolate import PchipInterpolator

from thm3d.api import run
from thm3d.arrays import Bools, Floats
from thm3d.case.load import Case, unpack
from thm3d.case.settings import Time
from thm3d.case.yamlfile import parse_assignment
from thm3d.errors import ConvergenceError, InputError
from thm3d.parallel import Comm, on_root
from thm3d.results.folder import replace_text, writing
from thm3d.results.measured import Comparison, compare
from thm3d.results.stored import Results
from thm3d.study import store
from thm3d.study.estimate import Estimate, Model, estimate, groups
from thm3d.study.inputs import Input, check_ends, parse_inputs, present_value, settings
from thm3d.study.runs import LEAN, Changes, Runs
from thm3d.study.store import Outcome
from thm3d.study.text import aligned, grouped, with_unit, write_csv

_WIDE = 10  # a positive range that spans this factor is searched in logarithms
# Of a range, and at most of a logarithm: far above the solver's tolerance, yet nearly linear.
_STEP, _LOG_STEP = 0.01, 0.03
_TOLERANCE = 1e-6
_NOTICED = 0.5  # of the misfit: an error from the steps that is worth a word
_TRADED = 0.95  # a correlation that is worth a word


class Ranges:
    """Between the inputs' values, and points whose coordinates run from 0 to 1."""

    def __init__(self, inputs: list[Input]) -> None:
        self.inputs, self.ends = inputs, np.array([own.within for own in inputs]).T
        low, high = self.ends
        self._log = (low > 0) & (high >= _WIDE * low * (1 - 1e-9))
        self._low, high = map(self._scaled, self.ends)
        self._width = high - self._low
        self.steps = np.where(self._log, np.minimum(_STEP, _LOG_STEP / self._width), _STEP)

    def _scaled(self, values: Floats) -> Floats:
        return np.log(values, out=values.copy(), where=self._log)

    def values(self, point: Floats) -> Floats:
        scaled = self._low + self._width * point
        return np.exp(np.minimum(scaled, 700), out=scaled, where=self._log)

    def start(self, case: Case) -> Floats:
        """The case's own values, or else the middle; far enough inside for the search to move."""
        given = np.array([present_value(case, own) for own in self.inputs], float)
        inside = (self.ends[0] <= given) & (given <= self.ends[1])
        point = (self._scaled(np.where(inside, given, self.ends[0])) - self._low) / self._width
        return np.where(inside, np.clip(point, 0.02, 0.98), 0.5)

    def changes(self, point: Floats) -> Changes:
        return settings(self.inputs, self.values(point))

    def text(self, point: Floats) -> str:
        pairs = zip(self.inputs, self.values(point), strict=True)
        return ", ".join(f"{own.key} = {value:.6g} {own.unit}".rstrip() for own, value in pairs)


class _Search:
    """The residuals of a case, from runs that are kept."""

    def __init__(self, case: Case, ranges: Ranges, runs: Runs, curves: list[Comparison]) -> None:
        self._settings, self._ranges, self._runs = unpack(case)[0], ranges, runs
        self._measured = np.concatenate([own.measured for own in curves])
        self._seen: dict[str, Outcome] = {}
        self._always: Changes = {}
        self._fixed: Changes = {}
        if self._settings.solver.tolerance > _TOLERANCE:
            self._always["solver.tolerance"] = _TOLERANCE
        self.start = ranges.start(case)
        self._used: Bools = np.isfinite(self._simulated(self._needed(self.start)))
        used = np.split(self._used, np.cumsum([len(own.measured) for own in curves]))
        kept = [(own.unit, own.measured[rows]) for own, rows in zip(curves, used, strict=False)]
        self.groups = groups(kept, len(self.start))
        if self._used.sum() <= len(self.start):
            raise InputError(
                f"--measured: {self._used.sum()} of its {len(self._used)} measurements lie within the "
                f"run, and the fit needs more than {len(self.start)}; see its times, and time.end"
            )

    def _outcomes(self, points: list[Floats], changes: Changes) -> list[Outcome]:
        wanted = [self._ranges.changes(point) | self._always | changes for point in points]
        found = self._runs.outcomes(wanted)
        for point, own, outcome in zip(points, wanted, found, strict=True):
            if repr(own) not in self._seen:
                self._seen[repr(own)] = {key: outcome.get(key) for key in ("cells", "message")}
                if len(points) == 1:
                    status = f": {outcome['status'].replace('_', ' ')}" * ("message" in outcome)
                    print(f"run {len(self._seen)}: {self._ranges.text(point)}{status}", flush=True)
        return found

    def _needed(self, point: Floats) -> Outcome:
        (outcome,) = self._outcomes([point], {})
        if "message" in outcome:
            error = InputError if outcome["status"] == "refused" else ConvergenceError
            raise error(f"with {self._ranges.text(point)}: {outcome['message']}")
        return outcome

    def _simulated(self, outcome: Outcome) -> Floats:
        return np.array(outcome.get("simulated", self._measured * np.nan), float)

    def near(self, point: Floats) -> Model:
        """Error control chooses other steps for each value, which would drown the differences.

        So the steps that it chose at this point are kept.
        """
        time, fixed = self._settings.time, Changes()
        if isinstance(time, Time) and time.tolerance:
            fixed = dict.fromkeys(("time.tolerance", "time.max_step", "output.every"))
            fixed |= {"time.step": time.end, "output.times": self._needed(point)["steps"]}
        self._fixed = fixed
        return lambda points: [
            (self._simulated(outcome) - self._measured)[self._used]
            for outcome in self._outcomes(points, fixed)
        ]

    def simulated_at(self, point: Floats) -> Floats:
        """As the search last saw it."""
        return self._simulated(self._outcomes([point], self._fixed)[0])

    def doubts(self) -> Iterator[str]:
        outcomes = list(self._seen.values())
        failures = ((n, own["message"]) for n, own in enumerate(outcomes, 1) if own["message"])
        for numbers, text in grouped(failures):
            yield f"{len(numbers)} of {len(outcomes)} runs failed, and the search went round them: {text}"
        if len({own["cells"] for own in outcomes} - {None}) > 1:
            yield "the mesh changes with the inputs, which makes the misfit rough and the intervals unsure"


def fit_study(
    case: Case, texts: list[str], file: Path, folder: Path, comm: Comm, **flags: bool
) -> None:
    def read(results: Results, variant: Case, ends: list[float]) -> Outcome:
        values = np.concatenate([own.simulated for own in compare(file, results, variant)])
        simulated = [None if math.isnan(own) else own for own in values.tolist()]
        return {"simulated": simulated, "steps": ends}

    runs = Runs(case, folder, comm, read)

    def search() -> tuple[Ranges, Estimate, list[str], Floats]:
        ranges = Ranges(parse_inputs(texts, "--fit", case))
        check_ends(case, ranges.inputs, ranges.ends, "--fit", "narrow the range")
        curves = _first_look(case.set(ranges.changes(ranges.start(case))), file)
        given = [list(parse_assignment(text)) for text in texts]
        design = {"--fit": given, "--measured": store.file_digest(file)}
        state = {"case": store.case_digest(case), "design": design}
        stack.enter_context(store.opened(folder, state, **flags))
        own = _Search(case, ranges, runs, curves)
        try:
            found = estimate(own.near, own.start, ranges.steps, own.groups)
            if not found.converged:
                raise ConvergenceError(
                    f"the fit did not converge. It stopped at {ranges.text(found.point)}, which is "
                    "not the best; start from other values, narrow the ranges, or fit fewer inputs"
                )
        except ConvergenceError as error:
            raise ConvergenceError("\n".join([str(error), *own.doubts()])) from None
        return ranges, found, list(own.doubts()), own.simulated_at(found.point)

    with ExitStack() as stack:
        ranges, found, doubts, searched = runs.lead(search)
        fitted = case.set(ranges.changes(found.point))
        best = run(fitted, output=folder / store.BEST, comm=comm, overwrite=True)

        def publish() -> None:
            curves = compare(file, best, fitted)
            doubts.extend(_about_steps(curves, best, searched))
            _publish(ranges, found, doubts, fitted, best, curves, folder)

        on_root(comm, publish)


def _first_look(case: Case, file: Path) -> list[Comparison]:
    """One step gives the names of the curves, so that a mistake in the file does not wait for a run."""
    if not os.path.isfile(file):
        raise InputError(f"--measured: there is no file {file}")
    case = case.set(LEAN | {"output.directory": None})
    return compare(file, run(case, comm=MPI.COMM_SELF, callback=lambda _: True), case)


def _about_steps(curves: list[Comparison], best: Results, searched: Floats) -> Iterator[str]:
    """Two signs that the fit has made up for errors in time."""
    ends = np.cumsum([len(own.times) for own in curves])
    for own, fixed in zip(curves, np.split(searched, ends[:-1]), strict=True):
        table, errors = best.table(own.table), [own.simulated - fixed]
        times, values = table["time"], table[own.column]
        if len(times) > 2 and np.isfinite(values).all():
            chords = np.interp(own.times, times, values)
            bends = PchipInterpolator(times, values, extrapolate=False)(own.times) - chords
            errors.append(bends * np.isclose(chords, own.simulated, 1e-9, 0))  # not at jumps
        error = max(float(np.sqrt(np.mean(np.nan_to_num(each) ** 2))) for each in errors)
        if error > max(_NOTICED * own.rms, 1e-5 * np.nanmax(np.abs(values - values[0]), initial=0)):
            yield (
                f"{own.column}: the steps leave an error of about {error:.2g} in this curve, beside "
                f"a misfit of {own.rms:.2g}, which biases the fit; shorten time.step or time.max_step, or lower time.tolerance"
            )


def _verdicts(ranges: Ranges, found: Estimate) -> Iterator[tuple[str, str]]:
    """A word for each input, and a sentence if it needs one."""
    for i, own in enumerate(ranges.inputs):
        if math.isinf(found.margins[i]) or (found.margins[i] > 0.5 and not found.at_bound[i]):
            cause = "its interval is wider than its range"
            if math.isinf(found.margins[i]):
                cause = "the curves do not depend on it, or other inputs can make up for it"
            remedy = "fix it, or measure something else"
            yield "not identifiable", f"{own.key} is not identifiable: {cause}. Its value means nothing; {remedy}"  # fmt: skip
        elif found.at_bound[i]:
            end = "upper" if found.point[i] > 0.5 else "lower"
            remedy = "the other values make up for that, so widen the range, or look for what the model lacks"  # fmt: skip
            yield f"at its {end} bound", f"{own.key} ends at its {end} bound, and the best value lies beyond; {remedy}"  # fmt: skip
        else:
            yield "fitted", ""


def _remarks(ranges: Ranges, found: Estimate, curves: list[Comparison]) -> Iterator[str]:
    for (i, one), (j, other) in itertools.combinations(enumerate(ranges.inputs), 2):
        if abs(found.correlations[i, j]) > _TRADED:
            yield f"{one.key} and {other.key} can largely make up for each other; use them as a pair"
    if found.widening > 1.5:
        yield (
            "neighbouring residuals are alike, as where the model misses something or a gauge drifts; "
            f"the intervals allow for that, and are up to {found.widening:.1f} times as wide for it"
        )
    if found.doubtful:
        yield "some measurements are too few to show their own errors, so the intervals are a guess"
    for first, second in itertools.combinations(curves, 2):
        _, a, b = np.intersect1d(first.times, second.times, return_indices=True)
        pair = np.array([(c.simulated - c.measured)[rows] for c, rows in ((first, a), (second, b))])
        pair = pair[:, np.isfinite(pair).all(axis=0)]
        if pair.shape[1] > 10 and pair.std(axis=1).all() and abs(np.corrcoef(pair)[0, 1]) > 0.8:
            yield (
                f"{first.column} and {second.column} have much the same residuals, but count as "
                "independent, so the intervals are too narrow; leave one out"
            )
    for own in curves:
        yield from own.notes


def _publish(
    ranges: Ranges,
    found: Estimate,
    doubts: list[str],
    fitted: Case,
    best: Results,
    curves: list[Comparison],
    folder: Path,
) -> None:
    from thm3d.study.figures import fit_figure

    keys = [own.key for own in ranges.inputs]
    verdicts = list(_verdicts(ranges, found))
    margins = np.minimum(found.margins, 1)
    numbers = np.array([ranges.values(found.point + sign * margins) for sign in (0, -1, 1)]).T
    rows: list[list[Any]] = [["input", "unit", "value", "from", "to", "verdict"]]
    rows[0] += [f"correlation with {key}" for key in keys]
    lines = [["input", "value", "95 % interval", "", *["correlations"] * (len(keys) > 1)]]
    for i, (own, (word, _)) in enumerate(zip(ranges.inputs, verdicts, strict=True)):
        value, low, high = numbers[i].tolist()
        good, related = word == "fitted", found.correlations[i].round(3).tolist()
        related = ["" if math.isnan(each) else each for each in related]
        rows.append(
            [own.key, own.unit, value, *((low, high) if good else ("", "")), word, *related]
        )
        interval = f"{low:.5g} to {high:.5g}" if good else "none"
        listed = " ".join("    ?" if each == "" else f"{each:+.2f}" for each in related)
        line = [with_unit(own.key, own.unit), f"{value:.5g}", interval, word * (not good), listed]
        lines.append(line[: len(lines[0])])
    misfits = [[own.column, own.unit, len(own.residuals), own.rms, own.bias] for own in curves]
    write_csv(folder / "fit.csv", rows)
    write_csv(folder / "misfit.csv", [["curve", "unit", "points", "rms", "bias"], *misfits])
    warnings = [sentence for _, sentence in verdicts if sentence] + doubts
    heading = "".join(f"# warning: {' '.join(text.split())}\n" for text in warnings)
    replace_text(folder / "fitted.yaml", heading + fitted.to_yaml())
    with writing(folder / "fit.png"):
        fit_figure(curves, best).savefig(folder / "fit.png", dpi=110)
    table = [["curve", "points", "RMS misfit", "bias"]] + [
        [with_unit(own.column, own.unit), str(len(own.residuals)), f"{own.rms:.3g}", f"{own.bias:+.2g}"]
        for own in curves
    ]  # fmt: skip
    print(f"\n{aligned(lines)}\n\n{aligned(table)}\n")
    print(
        "The intervals hold the scatter of the measurements, not the errors of the model or mesh."
    )
    for text in _remarks(ranges, found, curves):
        print(f"note: {text}")
    for text in (*warnings, *best.summary["warnings"]):
        print(f"warning: {text}")
    print(f"wrote fit.csv, misfit.csv, fit.png, fitted.yaml and {store.BEST}/ in {folder}")
