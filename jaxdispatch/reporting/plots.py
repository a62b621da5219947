"""The figures of a paper. Each function returns a matplotlib figure, or draws into `ax`."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from jaxdispatch.model.audit import PRINTED_MW, check_dispatch
from jaxdispatch.model.build import units_of
from jaxdispatch.model.errors import InputError
from jaxdispatch.model.parts import Array
from jaxdispatch.model.problem import Problem
from jaxdispatch.reporting.style import COLOURS, legend, literal, new_axes, series
from jaxdispatch.results.result import Result, by_demand, name_without_demand
from jaxdispatch.results.statistics import default_target
from jaxdispatch.results.study import Study

SMALLEST_GAP = 1e-3
"""On a log scale, smaller gaps are drawn at this one, in $/h."""


def plot_convergence(
    study: Study, *, demand: float | None = None, ax: Axes | None = None
) -> Figure:
    """The gap against evaluations: the median run, and a band from quartile to quartile.

    A run counts as infinitely bad until it is feasible, so a curve starts once half of them are.
    """
    results = _at(study, demand)
    figure, ax = new_axes(ax)
    reference, meaning = _reference(results)
    lines = []
    for index, result in _with_a_budget(results):
        gaps = np.where(
            result.history_feasible, np.maximum(result.history - reference, SMALLEST_GAP), np.inf
        )
        quartiles = np.quantile(gaps, [0.25, 0.5, 0.75], axis=0, method="inverted_cdf")
        low, median, high = np.where(np.isfinite(quartiles), quartiles, np.nan)
        look = series(index)
        ax.fill_between(
            result.history_evaluations, low, high, color=look["color"], alpha=0.15, linewidth=0
        )
        lines += ax.plot(result.history_evaluations, median, **_markable(look, median))
    if not any(np.isfinite(line.get_ydata()).any() for line in lines):
        ax.set(xlim=(1, max(result.evaluations for result in results) + 2), ylim=(SMALLEST_GAP, 1))
    ax.set(
        xscale="log",
        yscale="log",
        xlabel="evaluations",
        ylabel=literal(f"gap to {meaning} ($/h, floor {SMALLEST_GAP:g})"),
    )
    polished = ", before polish" if results[0].polished else ""
    ax.set_title(_title(study, results) + f": median and quartiles{polished}", fontsize=10)
    legend(ax, lines, [_label(result) for _, result in _with_a_budget(results)])
    return figure


def plot_costs(study: Study, *, demand: float | None = None, ax: Axes | None = None) -> Figure:
    """The spread of the final costs: a box, and a dot for each feasible run."""
    results = _at(study, demand)
    figure, ax = new_axes(ax, height=1.4 + 0.45 * len(results))
    for index, result in enumerate(results):
        if len(costs := result.feasible_costs):
            jitter = (np.arange(len(costs)) * 0.618 % 1 - 0.5) * 0.4
            ax.plot(
                costs,
                index + jitter,
                ".",
                color=series(index)["color"],
                alpha=0.55,
                rasterized=len(costs) > 2000,
            )
            stats = dict(
                zip(
                    ("whislo", "q1", "med", "q3", "whishi"),
                    np.percentile(costs, range(0, 101, 25)),
                    strict=True,
                )
            )
            _box(ax, index, stats)
    if (reference := results[0].reference) is not None:
        line = ax.axvline(reference, color="0.3", linestyle="--", linewidth=1)
        legend(ax, [line], ["proven optimum" if results[0].proven else "lower bound"])
    ax.set_yticks(range(len(results)), [literal(_label(result)) for result in results])
    ax.set(ylim=(len(results) - 0.5, -0.5), xlabel=literal("final cost ($/h)"))
    low, high = ax.get_xlim()
    if high - low < 0.05:  # do not magnify rounding noise
        ax.set_xlim((low + high) / 2 - 0.025, (low + high) / 2 + 0.025)
    ax.ticklabel_format(axis="x", style="plain", useOffset=False)
    ax.locator_params(axis="x", nbins=4)
    ax.set_title(_title(study, results), fontsize=10)
    return figure


def plot_success(
    study: Study,
    *,
    target: float | None = None,
    demand: float | None = None,
    ax: Axes | None = None,
) -> Figure:
    """The share of runs that have reached a `target` cost in $/h, against the budget."""
    results = _at(study, demand)
    figure, ax = new_axes(ax)
    goal = default_target(results)[0] if target is None else target
    lines = []
    for index, result in _with_a_budget(results):
        budgets = np.unique([*result.history_evaluations, result.evaluations])
        share = (result.evaluations_to(goal)[:, None] <= budgets).mean(axis=0)
        lines += ax.plot(budgets, share, drawstyle="steps-post", **_markable(series(index), share))
    ax.set(xscale="log" if lines else "linear", ylim=(-0.03, 1.03))
    ax.set(xlabel="evaluations", ylabel="runs at the target")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    aim = f": target {goal:.2f} $/h" if np.isfinite(goal) else ": no feasible run"
    ax.set_title(_title(study, results) + literal(aim), fontsize=10)
    legend(ax, lines, [_label(result) for _, result in _with_a_budget(results)])
    return figure


def plot_dispatch(problem: Problem, dispatch: Array, *, ax: Axes | None = None) -> Figure:
    """A dispatch drawn on its units' limits and bands. Units that break one are crossed."""
    broken = {found.unit for found in check_dispatch(problem, dispatch, PRINTED_MW).violations}
    p, units, place = np.asarray(dispatch, dtype=float), units_of(problem), np.arange(problem.size)
    figure, ax = new_axes(ax, width=min(6.8 + 0.04 * max(problem.size - 20, 0), 12))
    limits = problem.curves.p_min.min(axis=0), problem.curves.p_max.max(axis=0)
    at, low, high = np.array(
        [(index, *band) for index, unit in enumerate(units) for band in unit.bands()]
    ).T
    size = 6 if problem.size <= 50 else 3
    bad = np.array([name in broken for name in problem.units])
    shown = {
        "limits": ax.vlines(place, *limits, color="0.45", linewidth=0.8, zorder=1),
        "allowed bands": ax.bar(
            at, high - low, 0.7, low, color="#A6D3EE", edgecolor=COLOURS[0], linewidth=0.5, zorder=2
        ),
        "output": ax.plot(place[~bad], p[~bad], "o", color="black", markersize=size - 1)[0],
    }
    if bad.any():
        shown["violation"] = ax.plot(
            place[bad], p[bad], "X", color=COLOURS[1], markersize=size + 3
        )[0]
    ticks = place[:: -(-problem.size // 40)]
    names = [literal(problem.units[index]) for index in ticks]
    ax.set_xticks(ticks, names, rotation=90 if sum(map(len, names)) > 45 else 0, fontsize=8)
    ax.grid(axis="x", visible=False)
    ax.set(xlabel="unit", ylabel="output (MW)", xlim=(-1, problem.size))
    ax.set_title(
        literal(problem.name) + literal(f" at {problem.demand:g} MW: {problem.cost(p):.2f} $/h"),
        fontsize=10,
    )
    legend(ax, list(shown.values()), list(shown))
    return figure


def _box(ax: Axes, at: int, stats: dict[str, float]) -> None:
    """Quartiles as a box, the median as a bar, and whiskers to the best and worst run."""
    ax.barh(
        at,
        stats["q3"] - stats["q1"],
        0.6,
        stats["q1"],
        fill=False,
        edgecolor="black",
        linewidth=0.9,
        zorder=3,
    )
    ax.vlines(stats["med"], at - 0.3, at + 0.3, color="black", linewidth=2, zorder=3)
    ax.hlines(
        [at, at],
        [stats["whislo"], stats["q3"]],
        [stats["q1"], stats["whishi"]],
        color="black",
        linewidth=0.9,
    )


def _with_a_budget(results: list[Result]) -> list[tuple[int, Result]]:
    """Imported runs whose budget is not known have no place on an axis of evaluations."""
    return [(index, result) for index, result in enumerate(results) if result.evaluations]


def _markable(look: dict, values: np.ndarray) -> dict:
    """Markers spaced along a line need a line."""
    return look if np.isfinite(values).sum() > 1 else {**look, "markevery": None}


def _at(study: Study, demand: float | None) -> list[Result]:
    groups = by_demand(study.results)
    if demand is None and len(groups) == 1:
        return list(study.results)
    if demand not in groups:
        raise InputError(f"choose the demand to plot: demand= one of {list(groups)}")
    return groups[demand]


def _reference(results: list[Result]) -> tuple[float, str]:
    if (reference := results[0].reference) is not None:
        return reference, "the optimum" if results[0].proven else "the lower bound"
    costs = np.concatenate([result.feasible_costs for result in results])
    return float(costs.min()) if len(costs) else 0.0, "the best run"


def _label(result: Result) -> str:
    name, feasible = name_without_demand(result), result.feasible
    return name if feasible.all() else f"{name} ({feasible.sum()}/{len(feasible)} feasible)"


def _title(study: Study, results: list[Result]) -> str:
    return (
        f"{literal(study.problem.name)} at {results[0].demand:g} MW, {len(results[0].costs)} runs"
    )
