"""A finished study."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxdispatch.exact.solve import Solution
from jaxdispatch.model.errors import finite, unknown
from jaxdispatch.model.problem import Problem
from jaxdispatch.results import statistics
from jaxdispatch.results.result import Result, point_suffix
from jaxdispatch.results.summary import summary_table
from jaxdispatch.results.table import Table


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The results of `jd.study`, in order and by name: `study[0]`, `study["qpso"]`."""

    problem: Problem
    results: tuple[Result, ...]
    settings: dict[str, Any]
    versions: dict[str, str]
    device: str

    def __getitem__(self, which: int | str) -> Result:
        if not isinstance(which, str):
            return self.results[which]
        by_name = {result.algorithm: result for result in self.results}
        if which not in by_name:
            raise unknown("result", which, by_name)
        return by_name[which]

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def table(self) -> Table:
        """Best, mean, worst, deviation, feasible runs, gap, evaluations and time."""
        table = summary_table(self.problem, self.results, self.settings)
        table.notes.append(f"Device: {self.device}.")
        return table

    def summary(self) -> str:
        """The table as text."""
        return str(self.table())

    def intervals(self, *, target: float | None = None, confidence: float = 0.95) -> Table:
        """Confidence intervals, and the evaluations needed to reach a `target` cost in $/h."""
        target = None if target is None else finite("the target", target)
        return statistics.intervals(
            self.results, target, finite("confidence", confidence, 0.5, 0.9999)
        )

    def compare(self, *, alpha: float = 0.05) -> Table:
        """Rank tests between each two algorithms at the same demand."""
        return statistics.compare(self.results, finite("alpha", alpha, 0, 1))

    def to_dict(self) -> dict[str, Any]:
        """The study as `jaxdispatch study --json` prints it."""
        return {
            "system": self.problem.name,
            "caveat": self.problem.labels.caveat,
            "units": list(self.problem.units),
            "settings": self.settings,
            "versions": self.versions,
            "device": self.device,
            "results": [result.to_dict() for result in self.results],
        }

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()


def assemble(
    problem: Problem,
    manifest: dict[str, Any],
    arrays: list[dict[str, Any]],
    optima: dict[float, Solution],
) -> Study:
    """A study from its description and each algorithm's arrays, fresh or read from disk."""
    settings, results = manifest["settings"], []
    for entry, found in zip(settings["algorithms"], arrays, strict=True):
        for index, point in enumerate(entry["points"]):
            demand = point.get("demand", float(problem.demand))
            own = {name: np.asarray(found[name][index]) for name in _ARRAYS}
            results.append(
                Result(
                    algorithm=entry["name"] + point_suffix(point),
                    **own,
                    evaluations=int(found["evaluations"][index]),
                    # The points of a sweep run together, and share their time equally.
                    compile_seconds=float(found["compile_seconds"]) / len(entry["points"]),
                    run_seconds=float(found["run_seconds"]) / len(entry["points"]),
                    demand=demand,
                    point=point,
                    parameters=entry["parameters"]
                    | {a: v for a, v in point.items() if a != "demand"},
                    constraints=entry["constraints"],
                    polished=settings["polish"],
                    optimum=optima.get(demand),
                )
            )
    return Study(problem, tuple(results), settings, manifest["versions"], manifest["device"])


_ARRAYS = ("costs", "feasible", "dispatches", "history", "history_feasible", "history_evaluations")
