"""What a study keeps, so that it can go on: what it is, and a small file for each run."""

import contextlib
import hashlib
import json
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from thm3d.case.load import Case, unpack
from thm3d.errors import InputError
from thm3d.results.folder import clear_results, lock, refuse_foreign, replace_text, writing

FORMAT = 1
STATE, RUNS = "study.json", "study_runs"
_SAMPLED = ("samples.csv", "percentiles.csv", "importance.csv", "samples.png")
PRODUCTS = (*_SAMPLED, "fit.csv", "misfit.csv", "fit.png", "fitted.yaml")
BEST = "best"
_OURS = re.compile(r"[0-9a-f]{20}\.(json|json\.part|begun[0-9]+)")
Outcome = dict[str, Any]  # "status"; and "message", or else what was read from the results


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True, default=str).encode()).hexdigest()


def case_digest(case: Case) -> str:
    """Of what the case gives, with the content of each file in the place of its name."""

    def filled(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: filled(value) for key, value in item.items()}
        if isinstance(item, list | tuple):
            return [filled(value) for value in item]
        with contextlib.suppress(OSError, ValueError):
            if isinstance(item, str | Path) and Path(item).is_absolute() and Path(item).is_file():
                return file_digest(Path(item))
        return item

    return _digest(filled(unpack(case)[0].model_dump(by_alias=True, exclude_unset=True)))


class Store:
    """A run is known by its changes to the case. Any rank may write."""

    def __init__(self, folder: Path) -> None:
        self._runs = folder / RUNS

    def _file(self, changes: dict[str, Any], suffix: str) -> Path:
        return self._runs / f"{_digest(changes)[:20]}.{suffix}"

    def outcome(self, changes: dict[str, Any]) -> Outcome | None:
        """A damaged file only costs its run again."""
        try:
            stored = json.loads(self._file(changes, "json").read_text(encoding="utf-8"))
            whole = stored["digest"] == _digest([changes, stored["outcome"]])
            return stored["outcome"] if whole else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def keep(self, changes: dict[str, Any], outcome: Outcome) -> None:
        stored = {"changes": changes, "outcome": outcome, "digest": _digest([changes, outcome])}
        replace_text(self._file(changes, "json"), json.dumps(stored) + "\n")

    def attempts(self, changes: dict[str, Any]) -> int:
        """How often this run began, and did not end."""
        return next(n for n in range(100) if not self._file(changes, f"begun{n}").exists())

    def begin(self, changes: dict[str, Any], attempt: int) -> bool:
        """True for the first rank that asks."""
        with writing(self._runs), contextlib.suppress(FileExistsError):
            self._file(changes, f"begun{attempt}").touch(exist_ok=False)
            return True
        return False

    def end(self, changes: dict[str, Any]) -> None:
        """Once no rank can ask for it any more."""
        for attempt in reversed(range(self.attempts(changes))):
            self._file(changes, f"begun{attempt}").unlink(missing_ok=True)

    def forget_failures(self) -> None:
        """Those that may have been the machine's, such as a lack of memory."""
        for file in self._runs.glob("*.json"):
            with contextlib.suppress(ValueError, KeyError, TypeError):
                stored = json.loads(file.read_text(encoding="utf-8"))
                if stored["outcome"]["status"] in ("refused", "failed"):
                    self.end(stored["changes"])
                    file.unlink()

    def scratch(self, rank: int) -> Path:
        return self._runs / f"rank_{rank}"


@contextlib.contextmanager
def opened(
    folder: Path, state: dict[str, Any], *, restart: bool, overwrite: bool
) -> Iterator[dict[str, Any]]:
    """For one rank to hold. `state` has the "case" and the "design"; gives the one that counts."""
    if restart and overwrite:
        raise InputError("give --restart or --overwrite, not both")
    if restart and not (folder / STATE).is_file():
        raise InputError(f"{folder}: there is no study to go on with; run without --restart")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        held = lock(folder)
    except OSError as error:
        raise InputError(
            f"{folder}: results cannot be written there ({error.strerror}); choose another folder with --output"
        ) from None
    with held:
        if restart:
            state = _stored(folder, state)
        elif not (folder / STATE).exists():
            refuse_foreign(folder, (RUNS, BEST, *PRODUCTS))
        elif not overwrite:
            raise InputError(
                f"{folder}: it already holds a study; add --restart to go on, --overwrite to replace it, or choose another folder with --output"
            )
        with writing(folder):
            if not restart:
                _clear(folder)
                replace_text(folder / STATE, json.dumps({"format": FORMAT, **state}) + "\n")
            (folder / RUNS).mkdir(exist_ok=True)
            Store(folder).forget_failures()
            for left in (folder / RUNS).glob("rank_[0-9]*"):
                shutil.rmtree(left, ignore_errors=True)
        yield state


def _clear(folder: Path) -> None:
    runs = [file for file in (folder / RUNS).glob("*") if _OURS.fullmatch(file.name)]
    for file in (*(folder / name for name in PRODUCTS), *runs):
        file.unlink(missing_ok=True)
    clear_results(folder / BEST)


def _stored(folder: Path, wanted: dict[str, Any]) -> dict[str, Any]:
    try:
        state: dict[str, Any] = json.loads((folder / STATE).read_text(encoding="utf-8"))
        if state["format"] > FORMAT:
            raise InputError(
                f"{folder}: a newer thm3d wrote it (format {state['format']}); upgrade to go on"
            )
        changed = ["the case, or a file that it names,"] * (state["case"] != wanted["case"])
        changed += [key for key, own in wanted["design"].items() if state["design"].get(key) != own]
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{folder / STATE}: it is damaged; start again with --overwrite") from None
    if changed:
        raise InputError(
            f"{folder}: {changed[0]} is not as it was when this study began; put it back, or start again with --overwrite"
        )
    return state
