"""Rerunning a paper's table, and setting its figures beside ours."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from output import RESULTS, print_table

import jaxdispatch as jd


class Printed(NamedTuple):
    """What a paper prints for an algorithm. `seconds` is the CPU time of one run."""

    best: float
    mean: float
    worst: float | None = None
    std: float | None = None
    seconds: float | None = None


def compare(title: str, printed: Mapping[str, Printed], studies: Sequence[jd.Study]) -> None:
    """Print each preset's row from the paper, and under it our results. All studies use seed 0."""
    timed = any(row.seconds for row in printed.values())
    header = ["algorithm", "from", "best", "mean", "worst", "std", "ms a run"][: 6 + timed]
    rows = (row[: len(header)] for row in _rows(printed, studies))
    print_table(f"{title} (optimum {studies[0][0].reference:.2f} $/h)", header, rows)


def _rows(printed: Mapping[str, Printed], studies: Sequence[jd.Study]) -> Iterator[list[object]]:
    results = [result for study in studies for result in study]
    for name, paper in printed.items():
        milliseconds = None if paper.seconds is None else f"{1000 * paper.seconds:.0f}"
        yield [f"**`{name}`**", "paper", *paper[:4], milliseconds]
        for result in results:
            preset, _, reading = result.algorithm.partition(":")
            if preset == name:
                yield [f"`{reading}`" if reading else "", *_ours(studies[0].problem, result)]


def _ours(problem: jd.Problem, result: jd.Result) -> list[object]:
    """The feasible runs; or if most are not, all runs and their median residual."""
    origin, costs = f"`{result.constraints}`", result.feasible_costs
    if 2 * len(costs) < len(result.costs):
        residual = np.median(problem.residual(result.dispatches))
        origin, costs = f"{origin}, {len(costs)} feasible, {residual:+.2g} MW", result.costs
    elif len(costs) < len(result.costs):
        origin += f", {len(costs)} feasible"
    spread = [float(value) for value in (costs.min(), costs.mean(), costs.max(), costs.std(ddof=1))]
    return [origin, *spread, f"{1000 * result.run_seconds / len(result.costs):.1f}"]


def draw(name: str, study: jd.Study, average: str, only: Sequence[str] = ()) -> None:
    """Convergence as the papers draw it: the "mean" or "median" best fitness, on linear axes."""
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    ax = figure.add_subplot()
    results = [result for result in study if not only or result.algorithm in only]
    curves = [getattr(np, average)(result.history, axis=0) for result in results]
    for index, (result, curve) in enumerate(zip(results, curves, strict=True)):
        dash = ("-", "--", "-.", ":")[index % 4]
        ax.plot(result.history_evaluations, curve, dash, label=result.algorithm)
    optimum = float(results[0].reference or 0)
    ax.axhline(optimum, color="0.4", linewidth=0.8, label="proven optimum")
    span = max(curve[len(curve) // 8] for curve in curves) - optimum
    ax.set(xlabel="evaluations", ylabel=rf"{average} best fitness (\$/h)")
    ax.set(ylim=(optimum - 0.05 * span, optimum + 1.3 * span))
    system = study.problem.name.replace("wu40", "wu40 (a stand-in)")
    ax.set_title(f"{system}, {results[0].constraints} handler")
    ax.ticklabel_format(style="plain", useOffset=False)
    ax.legend(ncols=2, fontsize=8)
    RESULTS.mkdir(exist_ok=True)
    figure.savefig(RESULTS / f"{name}.pdf")
