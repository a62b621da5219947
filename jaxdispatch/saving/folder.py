"""A study's folder. Its format is described in docs/studies.md; every later version reads it."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxdispatch.exact.solve import Solution
from jaxdispatch.model.errors import InputError, mention
from jaxdispatch.model.problem import Problem
from jaxdispatch.results.records import Outcome, Setup
from jaxdispatch.saving import storage
from jaxdispatch.saving.lock import held
from jaxdispatch.saving.problems import arrays_digest, problem_as_data, problem_from

FORMAT = 1

Manifest = dict[str, Any]
"""The content of study.json."""

_OUR_FILES = r"study\.json|problem\.npz|optima\.json|results-\d+\.npz"
_LEFT_BY_SYSTEMS = ("thumbs.db", "desktop.ini", "lost+found", "@eadir", "icon\r")
_REDO = "delete it and run the study's command again to redo that part"
_START_OVER = "restore it from a copy, or run the study into a new folder"


class Attempt(NamedTuple):
    """What `solve` found, and the seconds that it was allowed."""

    solution: Solution
    time_limit: float

    def worth_repeating(self, time_limit: float) -> bool:
        return self.solution.status in ("feasible", "unknown") and time_limit > self.time_limit


class Folder:
    """The files of one study."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)

    @property
    def begun(self) -> bool:
        return (self.path / "study.json").is_file()

    @contextmanager
    def claimed(self, problem: Problem, manifest: Manifest) -> Iterator[Manifest]:
        """Hold the folder for this study alone, and give its manifest (on resuming, the old)."""
        description, arrays = problem_as_data(problem)
        manifest = json.loads(json.dumps({"format": FORMAT, **manifest, "problem": description}))
        self._refuse_strangers()
        with held(self.path):
            if self.begun:
                manifest = self._resumed(manifest)
            else:
                storage.write_json(self.path / "study.json", manifest)
            storage.remove_leftovers(self.path, _OUR_FILES)
            if not (self.path / "problem.npz").exists():
                storage.write_arrays(self.path / "problem.npz", arrays)
            self.problem(manifest)
            yield manifest

    def manifest(self) -> Manifest:
        if not self.begun:
            raise InputError(f"{self.path} holds no saved study (no study.json)")
        manifest = storage.read_json(self.path / "study.json", _START_OVER)
        if manifest["format"] > FORMAT:
            raise InputError(
                f"{self.path} has format {manifest['format']}, from a newer jaxdispatch; "
                "upgrade to open it"
            )
        return manifest

    def problem(self, manifest: Manifest) -> Problem:
        about, arrays = manifest["problem"], storage.read_arrays(self.path / "problem.npz", _REDO)
        if arrays_digest(arrays) != about["arrays"]:
            raise storage.damaged(self.path / "problem.npz", _REDO, ValueError("another problem's"))
        return problem_from(about, arrays)

    def optima(self) -> dict[float, Attempt]:
        if not (self.path / "optima.json").exists():
            return {}
        found = {}
        for entry in storage.read_json(self.path / "optima.json", _REDO)["optima"]:
            dispatch = None if entry["dispatch"] is None else np.array(entry["dispatch"])
            values = {field.name: entry[field.name] for field in fields(Solution)}
            solution = Solution(**{**values, "dispatch": dispatch})
            found[entry["demand"]] = Attempt(solution, entry.get("time_limit", solution.seconds))
        return found

    def save_optima(self, optima: dict[float, Attempt]) -> None:
        entries = [
            {"demand": demand, **solution.to_dict(), "time_limit": time_limit}
            for demand, (solution, time_limit) in optima.items()
        ]
        storage.write_json(self.path / "optima.json", {"optima": entries})

    def outcome(self, index: int) -> Outcome | None:
        path = self.path / f"results-{index}.npz"
        return outcome_from(storage.read_arrays(path, _REDO)) if path.exists() else None

    def save_outcome(self, index: int, outcome: Outcome) -> None:
        storage.write_arrays(self.path / f"results-{index}.npz", outcome_as_arrays(outcome))

    def unfinished(self, index: int) -> Path:
        return self.path / f"unfinished-{index}"

    def _refuse_strangers(self) -> None:
        """Hidden files, and what file managers leave, do not make a folder somebody else's."""
        if self.begun or not self.path.is_dir():
            return
        try:
            names = sorted(entry.name for entry in self.path.iterdir())
        except OSError as error:
            raise InputError(f"cannot use the folder {self.path}: {error.strerror}") from None
        for name in names:
            if not name.startswith((".", "study.json.")) and name.lower() not in _LEFT_BY_SYSTEMS:
                raise InputError(
                    f"{self.path} is not empty ({name}) and holds no study.json; "
                    "choose another folder"
                )

    def _resumed(self, wanted: Manifest) -> Manifest:
        """The saved manifest. Code that has made no run yet may have been mended since."""
        saved = self.manifest()
        programs = [
            then if self._has_runs(index) else now
            for index, (then, now) in enumerate(
                zip(saved["programs"], wanted["programs"], strict=False)
            )
        ]
        mended = {**saved, "programs": programs}
        self._refuse_other(mended, wanted)
        if mended != saved:
            mended["warnings"] = wanted["warnings"]
            storage.write_json(self.path / "study.json", mended)
        return mended

    def _has_runs(self, index: int) -> bool:
        return (self.path / f"results-{index}.npz").exists() or self.unfinished(index).exists()

    def _refuse_other(self, saved: Manifest, wanted: Manifest) -> None:
        then, now = saved["settings"], wanted["settings"]
        differing = [name for name in now | then if then.get(name) != now.get(name)]
        parts = ("units", "demand", "arrays")
        if any(saved["problem"][part] != wanted["problem"][part] for part in parts):
            differing.append("problem")
        if not differing:
            differing = self._edited_code(saved, wanted)
        if differing:
            raise InputError(
                f"{self.path} holds a study with different {', '.join(differing)}; "
                "nothing was changed. Choose another folder"
            )

    def _edited_code(self, saved: Manifest, wanted: Manifest) -> list[str]:
        """A digest of the user's code takes in some of ours, so only one version's compare."""
        entries = zip(saved["settings"]["algorithms"], saved["programs"], strict=True)
        names = ", ".join(
            entry["name"]
            for (entry, then), now in zip(entries, wanted["programs"], strict=True)
            if then is not None and then != now
        )
        version = saved["versions"]["jaxdispatch"]
        if names and version == wanted["versions"]["jaxdispatch"]:
            return [f"code for {names}, or JAX version"]
        if names:
            mention(
                f"{self.path} was saved by jaxdispatch {version}, so an edit to the code of "
                f"{names} would go unnoticed; if you have edited it, use a new folder"
            )
        return []


def outcome_as_arrays(outcome: Outcome) -> dict[str, Any]:
    return {
        **outcome._asdict(),
        "made_with": json.dumps(outcome.made_with),
        "notes": json.dumps(outcome.notes),
    }


def outcome_from(arrays: dict[str, Any]) -> Outcome:
    """Version 0.1.0 saved none of the fields that have a default, nor `done`."""
    return Outcome(
        **{
            "done": np.ones(arrays["costs"].shape, bool),
            **{name: arrays[name] for name in Outcome._fields if name in arrays},
            "notes": json.loads(str(arrays.get("notes", "[]"))),
            "made_with": [Setup(*s) for s in json.loads(str(arrays.get("made_with", "[]")))],
        }
    )
