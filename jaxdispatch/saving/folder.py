"""A study's folder. Its format is described in docs/studies.md; every later version reads it."""

import hashlib
import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from jaxdispatch.exact.solve import Solution
from jaxdispatch.model.build import build_problem, units_of
from jaxdispatch.model.errors import InputError
from jaxdispatch.model.problem import Losses, Network, Problem
from jaxdispatch.model.units import Fuel, Unit
from jaxdispatch.results.study import Study, assemble
from jaxdispatch.saving import storage

FORMAT = 1

_LOCK = ".lock"
_REDO = "delete it and run the study's command again to redo that part"
_START_OVER = "restore it from a copy, or run the study into a new folder"


class Folder:
    """The files of one study."""

    def __init__(self, path: Any) -> None:
        self.path = Path(path)

    @contextmanager
    def claimed(self, problem: Problem, manifest: dict[str, Any]) -> Iterator[dict[str, Any]]:
        """Hold the folder for this study alone, and give its manifest (on resuming, the old)."""
        description, arrays = _problem_as_data(problem)
        manifest = {"format": FORMAT, **manifest, "problem": description}
        manifest = json.loads(json.dumps(manifest))
        try:
            self._refuse_strangers()
            self.path.mkdir(parents=True, exist_ok=True)
            lock = FileLock(self.path / _LOCK, timeout=0)
            lock.acquire()
        except Timeout:
            raise InputError(f"{self.path} is in use by another running study") from None
        except OSError as error:
            raise InputError(f"cannot use the folder {self.path}: {error.strerror}") from None
        try:
            if (self.path / "study.json").exists():
                saved = self.manifest()
                self._refuse_other(saved, manifest)
                manifest = saved
            else:
                storage.write_json(self.path / "study.json", manifest)
            for leftover in self.path.glob(f"**/*.[0-9]*{storage.UNFINISHED}"):
                leftover.unlink()
            if not (self.path / "problem.npz").exists():
                storage.write_arrays(self.path / "problem.npz", arrays)
            self.problem(manifest)
            yield manifest
        finally:
            lock.release()

    def manifest(self) -> dict[str, Any]:
        if not (self.path / "study.json").is_file():
            raise InputError(f"{self.path} holds no saved study (no study.json)")
        manifest = storage.read_json(self.path / "study.json", _START_OVER)
        if manifest["format"] > FORMAT:
            raise InputError(
                f"{self.path} has format {manifest['format']}, from a newer jaxdispatch; "
                "upgrade to open it"
            )
        return manifest

    def problem(self, manifest: dict[str, Any]) -> Problem:
        about, arrays = manifest["problem"], storage.read_arrays(self.path / "problem.npz", _REDO)
        if _arrays_digest(arrays) != about["arrays"]:
            raise storage.damaged(self.path / "problem.npz", _REDO, ValueError("another problem's"))
        units = [
            Unit(
                unit["name"],
                tuple(Fuel(**fuel) for fuel in unit["fuels"]),
                unit["p_prev"],
                math.inf if unit["ramp_up"] is None else unit["ramp_up"],
                math.inf if unit["ramp_down"] is None else unit["ramp_down"],
                tuple(map(tuple, unit["zones"])),
            )
            for unit in about["units"]
        ]
        losses = Losses(*(arrays[f] for f in Losses._fields)) if "b" in arrays else None
        network = Network(*(arrays[f] for f in Network._fields)) if "factors" in arrays else None
        labels = {name: about[name] for name in ("name", "caveat", "lines")}
        return build_problem(units, about["demand"], losses, network, **labels)

    def optima(self) -> dict[float, Solution] | None:
        if not (self.path / "optima.json").exists():
            return None
        found = {}
        for entry in storage.read_json(self.path / "optima.json", _REDO)["optima"]:
            dispatch = None if entry["dispatch"] is None else np.array(entry["dispatch"])
            values = {field.name: entry[field.name] for field in fields(Solution)}
            found[entry["demand"]] = Solution(**{**values, "dispatch": dispatch})
        return found

    def save_optima(self, optima: dict[float, Solution]) -> None:
        entries = [{"demand": demand, **found.to_dict()} for demand, found in optima.items()]
        storage.write_json(self.path / "optima.json", {"optima": entries})

    def results(self, index: int) -> dict[str, Any] | None:
        path = self.path / f"results-{index}.npz"
        return storage.read_arrays(path, _REDO) if path.exists() else None

    def save_results(self, index: int, arrays: dict[str, Any]) -> None:
        storage.write_arrays(self.path / f"results-{index}.npz", arrays)

    def unfinished(self, index: int) -> Path:
        return self.path / f"unfinished-{index}"

    def _refuse_strangers(self) -> None:
        if not self.path.exists() or (self.path / "study.json").exists():
            return
        for entry in self.path.iterdir():
            if entry.name != _LOCK and not entry.name.startswith("study.json"):
                raise InputError(
                    f"{self.path} is not empty and holds no study.json; choose another folder"
                )

    def _refuse_other(self, saved: dict[str, Any], wanted: dict[str, Any]) -> None:
        differing = [
            name for name, v in wanted["settings"].items() if saved["settings"].get(name) != v
        ]
        if any(
            saved["problem"][part] != wanted["problem"][part]
            for part in ("units", "demand", "arrays")
        ):
            differing.append("problem")
        if saved["programs"] != wanted["programs"] and not differing:
            differing.append("code for your own algorithm, or JAX version")
        if differing:
            raise InputError(
                f"{self.path} holds a study with different {', '.join(differing)}; "
                "nothing was changed. Choose another folder"
            )


def open_study(folder: Any) -> Study:
    """Read a finished study that was saved with `out=` or `--out`. This needs no JAX."""
    saved = Folder(folder)
    manifest = saved.manifest()
    entries = manifest["settings"]["algorithms"]
    arrays, optima = [saved.results(index) for index in range(len(entries))], saved.optima()
    missing = [entry["name"] for entry, found in zip(entries, arrays, strict=True) if found is None]
    if missing or optima is None:
        raise InputError(
            f"the study in {folder} is unfinished (no results for "
            f"{', '.join(missing) or 'the optimum'}); "
            "run its command again to resume it"
        )
    return assemble(saved.problem(manifest), manifest, [found for found in arrays if found], optima)


def _problem_as_data(problem: Problem) -> tuple[dict[str, Any], dict[str, Any]]:
    """The units as JSON, and the large matrices as arrays."""
    arrays: dict[str, Any] = {}
    for part in (problem.losses, problem.network):
        arrays |= {} if part is None else part._asdict()
    units = [
        {
            "name": unit.name,
            "fuels": [fuel._asdict() for fuel in unit.fuels],
            "p_prev": unit.p_prev,
            "ramp_up": None if unit.ramp_up == math.inf else unit.ramp_up,
            "ramp_down": None if unit.ramp_down == math.inf else unit.ramp_down,
            "zones": unit.zones,
        }
        for unit in units_of(problem)
    ]
    about = {"demand": float(problem.demand), "units": units, "arrays": _arrays_digest(arrays)}
    return {**problem.labels._asdict(), **about}, arrays


def _arrays_digest(arrays: dict[str, Any]) -> str:
    content = b"".join(np.asarray(arrays[name], "<f8").tobytes() for name in sorted(arrays))
    return hashlib.sha256(content).hexdigest()
