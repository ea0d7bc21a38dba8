"""`thm3d study --sample`: the spread of a case's answers, when its inputs are uncertain."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import qmc

from thm3d.arrays import Bools, Floats
from thm3d.case.load import Case, unpack
from thm3d.case.yamlfile import parse_assignment
from thm3d.errors import ConvergenceError, InputError
from thm3d.parallel import Comm
from thm3d.results.answers import answers
from thm3d.results.folder import writing
from thm3d.results.stored import Results
from thm3d.results.units import OutputUnits
from thm3d.study import statistics, store
from thm3d.study.inputs import Input, check_ends, parse_inputs, settings
from thm3d.study.runs import Runs
from thm3d.study.statistics import Importance, Percentile
from thm3d.study.store import Outcome
from thm3d.study.text import aligned, grouped, with_unit, write_csv

MOST_SAMPLES = 10_000
SHARES = (0.1, 0.5, 0.9)
_WELL_EXPLAINED = 0.7
_COMPONENT = re.compile(r"probes\..*\.(stress|displacement)_[xyz]+")  # too many to print


@dataclass(frozen=True, eq=False)
class Spread:
    """One answer, over all samples."""

    key: str
    label: str
    unit: str
    values: Floats  # NaN where there is none; the end of the run where it is censored
    censored: Bools
    percentiles: list[Percentile]
    importance: Importance | None

    @property
    def varies(self) -> bool:
        return statistics.varies(self.values, self.censored)


def sample_study(
    case: Case, texts: list[str], count: int, seed: int, folder: Path, comm: Comm, **flags: bool
) -> None:
    if not 2 <= count <= MOST_SAMPLES:
        raise InputError(f"--samples: give a number from 2 to {MOST_SAMPLES:,}")
    if seed < 0:
        raise InputError("--seed: give a whole number from 0")
    runs = Runs(case, folder, comm, _read)

    def work() -> None:
        inputs = parse_inputs(texts, "--sample", case)
        shares = qmc.LatinHypercube(len(inputs), rng=seed).random(count)
        values = np.column_stack([own.at(shares[:, i]) for i, own in enumerate(inputs)])
        remedy = "narrow the distribution, or cut it with within: [LOW, HIGH]"
        check_ends(case, inputs, values, "--sample", remedy)
        given = [list(parse_assignment(text)) for text in texts]
        design = {"--sample": given, "--samples": count, "--seed": seed}
        # The draws are kept, as another SciPy may make others from the same seed.
        state = {"case": store.case_digest(case), "design": design, "draws": values.tolist()}
        with store.opened(folder, state, **flags) as kept:
            values = np.array(kept["draws"])
            wanted = [settings(inputs, row) for row in values]
            if flags["restart"]:
                print(f"{sum(map(runs.is_done, wanted))} of {count} samples are done", flush=True)
            names = [f"sample {number} of {count}" for number in range(1, count + 1)]
            _publish(inputs, values, runs.outcomes(wanted, names), folder)

    runs.lead(work)


def _read(results: Results, case: Case, _: list[float]) -> Outcome:
    found = [[own.key, own.label, own.unit, own.value] for own in answers(results)]
    if "probes" in results.tables:
        units = results.units("probes")
        for column, values in results.table("probes").items():
            probe, quantity = column.rpartition(".")[::2]
            if probe and math.isfinite(values[-1]):
                label = f"{probe}: last {quantity.replace('_', ' ')}"
                found.append([f"probes.{column}", label, units[column], float(values[-1])])
    end = OutputUnits(unpack(case)[0]).convert(results.summary["time"], "time")
    return {"answers": found, "end": float(end)}


def spreads(inputs: Floats, outcomes: list[Outcome]) -> list[Spread]:
    """An answer with no value is a time that lies beyond the end of the run."""
    found: dict[str, tuple[str, str, Floats, Bools]] = {}
    for number, outcome in enumerate(outcomes):
        for key, label, unit, value in outcome.get("answers", ()):
            if key not in found:
                found[key] = label, unit, np.full(len(inputs), np.nan), np.zeros(len(inputs), bool)
            found[key][2][number] = outcome["end"] if value is None else value
            found[key][3][number] = value is None
    # What is only rounding beside the others in its unit, as a rise of 1e-13 K, is zero.
    sizes = [(unit, np.nan_to_num(np.abs(own)).max()) for _, unit, own, _ in found.values()]
    for _, unit, values, _ in (own for own in found.values() if own[1] not in ("", "case units")):
        if not np.any(np.abs(values) > 1e-11 * max(size for own, size in sizes if own == unit)):
            values *= 0
    return [
        Spread(
            key, label, unit, values, censored,
            [statistics.percentile(values, censored, share) for share in SHARES],
            statistics.importance(inputs, values, censored),
        )
        for key, (label, unit, values, censored) in found.items()
        if np.isfinite(values).any()
    ]  # fmt: skip


def _publish(inputs: list[Input], values: Floats, outcomes: list[Outcome], folder: Path) -> None:
    found, count = spreads(values, outcomes), len(outcomes)
    failed = [(number, own) for number, own in enumerate(outcomes, 1) if "message" in own]
    write_csv(folder / "samples.csv", _sample_rows(inputs, values, outcomes, found))
    written = ["samples.csv"]
    if found:
        write_csv(folder / "percentiles.csv", _percentile_rows(found))
        write_csv(folder / "importance.csv", _importance_rows(inputs, found))
        written += ["percentiles.csv", "importance.csv"]
        print(_report(inputs, found, count - len(failed), count))
    if drawn := [own for own in found if own.varies and not _COMPONENT.fullmatch(own.key)]:
        from thm3d.study.figures import samples_figure

        with writing(folder / "samples.png"):
            samples_figure(_short_names(inputs), drawn, len(failed)).savefig(
                folder / "samples.png", dpi=110
            )
        written.append("samples.png")
    warned = ((n, text) for n, own in enumerate(outcomes, 1) for text in own.get("warnings", ()))
    for numbers, text in grouped(warned):
        print(f"warning in {len(numbers)} of {count} samples, as in sample {numbers[0]}: {text}")
    print(f"wrote {', '.join(written)} in {folder}", flush=True)
    if failed:
        lines = [
            f"sample{'s' * (len(numbers) > 1)} {_listed(numbers)}: {text}"
            for numbers, text in grouped((number, own["message"]) for number, own in failed)
        ]
        bias = (
            " Failures are seldom at random, so the percentiles of the rest are biased; their "
            "intervals allow for any value in the failed ones."
        )
        refused = all(own["status"] == "refused" for _, own in failed)
        raise (InputError if refused else ConvergenceError)(
            "\n".join([f"{len(failed)} of {count} samples failed.{bias * bool(found)}", *lines])
        )


def _listed(numbers: list[int]) -> str:
    return ", ".join(map(str, numbers[:10])) + ", ..." * (len(numbers) > 10)


def _short_names(inputs: list[Input]) -> list[str]:
    """The fewest last parts of each key that tell it from the others."""
    paths = [own.key.split(".") for own in inputs]

    def short(path: list[str]) -> str:
        tails = (path[-n:] for n in range(1, len(path)) if not path[-n].isdigit())
        unique = (own for own in tails if sum(each[-len(own) :] == own for each in paths) == 1)
        return ".".join(next(unique, path))

    return [short(path) for path in paths]


def _sample_rows(
    inputs: list[Input], values: Floats, outcomes: list[Outcome], found: list[Spread]
) -> list[list[Any]]:
    def cell(own: Spread, i: int) -> float | str:
        value = float(own.values[i])
        return f"> {value:.10g}" if own.censored[i] else "" if math.isnan(value) else value

    names = [with_unit(own.key, own.unit) for own in inputs]
    names += [with_unit(own.key, own.unit) for own in found]
    rows: list[list[Any]] = [["sample", "status", *names, "message"]]
    for i, (drawn, outcome) in enumerate(zip(values.tolist(), outcomes, strict=True)):
        said = outcome.get("message") or "; ".join(outcome["warnings"])
        numbers = [float(f"{value:.10g}") for value in drawn]
        rows.append([i + 1, outcome["status"], *numbers, *(cell(own, i) for own in found), said])
    return rows


def _percentile_rows(found: list[Spread]) -> list[list[Any]]:
    names = [f"P{100 * share:.0f}{end}" for share in SHARES for end in ("", " from", " to")]
    rows: list[list[Any]] = [["answer", "label", "unit", *names, "samples", "censored", "missing"]]
    for own in found:
        cells = [
            cell
            for each in own.percentiles
            for cell in (
                f"> {each.value:.10g}" if each.at_least else each.value,
                *(end if math.isfinite(end) else "" for end in (each.low, each.high)),
            )
        ]
        counts = len(own.values), int(own.censored.sum()), int(np.isnan(own.values).sum())
        rows.append([own.key, own.label, own.unit, *cells, *counts])
    return rows


def _importance_rows(inputs: list[Input], found: list[Spread]) -> list[list[Any]]:
    rows: list[list[Any]] = [["answer", "input", "coefficient", "margin", "explained by all"]]
    for own in found:
        for i, each in enumerate(inputs):
            if effects := own.importance:
                numbers = effects.coefficients[i], effects.margins[i], effects.explained
                rows.append([own.key, each.key, *(round(float(x), 4) for x in numbers)])
    return rows


def _report(inputs: list[Input], found: list[Spread], completed: int, count: int) -> str:
    names, notes = _short_names(inputs), []
    spread, effects = [["answer", "P10", "P50", "P90"]], [["answer", "explained", "by"]]
    shown = [own for own in found if not _COMPONENT.fullmatch(own.key)]
    if len(shown) < len(found):
        notes.append("The probes' displacements and stresses are in the CSV files.")
    for own in sorted(shown, key=lambda own: not own.varies):
        spread.append([with_unit(own.label, own.unit), *_percentile_cells(own)])
        if own.censored.any():
            notes.append(
                f"{own.label}: not within the run in {own.censored.sum()} of {completed} samples, "
                "which count as later than all others."
            )
        if lacking := int(np.isnan(own.values).sum()) - (count - completed):
            notes.append(f"{own.label}: {lacking} completed samples have no such answer.")
        if each := own.importance:
            terms = ", ".join(f"{names[i]} {each.coefficients[i]:+.2f}" for i in each.clear)
            poor = " (not the whole story)" * (each.explained < _WELL_EXPLAINED and bool(terms))
            effects.append([own.label, f"{each.explained:.0%}", (terms or "none clearly") + poor])
    parts = [
        f"\nFrom {completed} of {count} samples:\n\n{aligned(spread)}",
        "P10 is the low value: 10 % of outcomes lie below it. The oil trade calls that P90.\n"
        "In brackets is the 95 % interval from the number of samples; ? means that they set no bound."
        + "".join(f"\n{note}" for note in notes),
    ]
    if len(effects) > 1:
        parts.append(aligned(effects))
        parts.append(
            "These are coefficients of a regression on ranks: +1 if the answer rises with that input alone.\n"
            "They miss effects that rise and fall again, or that need two inputs; then little is explained."
        )
    elif not any(own.varies for own in found):
        parts.append(
            "No answer changes from sample to sample; check that the case uses these inputs."
        )
    elif completed < len(inputs) + 4:
        parts.append(f"To tell which inputs matter takes at least {len(inputs) + 4} samples.")
    return "\n\n".join(parts) + "\n"


def _percentile_cells(own: Spread) -> list[str]:
    """With enough digits to show the spread."""
    size, width = np.nanmax(np.abs(own.values)), np.nanmax(own.values) - np.nanmin(own.values)
    digits = min(8, max(3, 2 + math.ceil(math.log10(size / width)))) if width and own.varies else 4

    def text(value: float) -> str:
        return f"{float(f'{value:.{digits}g}'):.8g}" if math.isfinite(value) else "?"

    return [
        "> " * each.at_least
        + text(each.value)
        + f" ({text(each.low)} to {text(each.high)})" * own.varies
        for each in own.percentiles
    ]
