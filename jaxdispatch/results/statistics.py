"""Intervals and rank tests, from scipy.

Runs are compared as independent samples. Run r of two algorithms starts from the same seed, but
they use their draws differently, so the runs are not matched and no paired test is applied to
them. Systems are matched, and Friedman's test pairs those.
"""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxdispatch.model.errors import InputError
from jaxdispatch.results.result import REACHED, Result, point_suffix
from jaxdispatch.results.summary import COST, budget_note
from jaxdispatch.results.table import Table

if TYPE_CHECKING:
    from jaxdispatch.results.study import Study

DECIMALS = 4
_TIES = f"Costs equal to {DECIMALS} decimals are ties. Infeasible runs rank last."


def ranking_costs(result: Result) -> np.ndarray:
    """Costs without rounding noise, which a rank test would take for a real difference."""
    return np.where(result.feasible, result.costs.round(DECIMALS), np.inf)


def by_demand(results: Sequence[Result]) -> dict[float, list[Result]]:
    demands = dict.fromkeys(result.demand for result in results)
    return {demand: [r for r in results if r.demand == demand] for demand in demands}


def default_target(peers: Sequence[Result]) -> tuple[float, str]:
    """The cost that counts as a success among results at one demand, and what it is."""
    if peers[0].proven and peers[0].reference is not None:
        return peers[0].reference + REACHED, f"the proven optimum + {REACHED}"
    best = min(float(result.feasible_costs.min(initial=np.inf)) for result in peers)
    return (best + REACHED if best < np.inf else -np.inf), f"the study's best cost + {REACHED}"


def intervals(results: Sequence[Result], target: float | None, confidence: float) -> Table:
    from scipy import stats

    rows, notes = [], []
    for demand, peers in by_demand(results).items():
        goal, meaning = default_target(peers) if target is None else (target, "as given")
        if np.isfinite(goal):
            notes.append(f"Target at {demand:g} MW: {goal:.4f} $/h ({meaning}).")
        for result in peers:
            costs, needed = result.feasible_costs, result.evaluations_to(goal)
            mean = float(costs.mean()) if len(costs) else None
            ends: list[float | None] = [None, None]
            if len(costs) > 1:
                half = stats.t.ppf((1 + confidence) / 2, len(costs) - 1) * costs.std(ddof=1)
                ends = [float(costs.mean() + side * half / len(costs) ** 0.5) for side in (-1, 1)]
            hits = int(np.isfinite(needed).sum())
            share = stats.binomtest(hits, len(needed)).proportion_ci(confidence)
            spent = float(np.minimum(needed, result.evaluations).sum())
            effort = (
                [float(np.median(needed[np.isfinite(needed)])), spent / hits]
                if hits
                else [None] * 2
            )
            rows.append(
                [result.algorithm, mean, *ends, hits / len(needed), *map(float, share), *effort]
            )
    columns = {"algorithm": "", **dict.fromkeys(("mean", "mean low", "mean high"), COST)}
    columns |= dict.fromkeys(("at target", "share low", "share high"), ".0%")
    columns |= dict.fromkeys(("median evaluations", "expected evaluations"), ".0f")
    notes += [
        "Mean: Student's t interval over the feasible runs. "
        "Share: Clopper-Pearson interval over all runs.",
        "Median evaluations: among the runs that reached the target, rounded up to the kept "
        "history. "
        "Expected evaluations: all that were spent, per success.",
    ]
    return Table(
        f"{confidence * 100:g}% confidence intervals, and effort to reach the target",
        columns,
        rows,
        notes,
    )


def compare(results: Sequence[Result], alpha: float) -> Table:
    from scipy import stats

    pairs = [
        pair for peers in by_demand(results).values() for pair in itertools.combinations(peers, 2)
    ]
    tests = []
    for pair in pairs:
        first, second = map(ranking_costs, pair)
        if len(np.unique(np.concatenate([first, second]))) == 1:
            tests.append((0.5, 1.0))
            continue
        ranks = stats.rankdata(np.concatenate([first, second]))
        test = stats.mannwhitneyu(ranks[: len(first)], ranks[len(first) :], alternative="two-sided")
        tests.append((1 - float(test.statistic) / (len(first) * len(second)), float(test.pvalue)))
    rows = []
    for (a, b), (effect, p), adjusted in zip(
        pairs, tests, holm([p for _, p in tests]), strict=True
    ):
        winner = (a if effect > 0.5 else b).algorithm if adjusted < alpha else None
        rows.append([a.algorithm, b.algorithm, effect, p, adjusted, winner])
    columns = {"first": "", "second": "", "A12": ".3f", "p": ".3g", "p (Holm)": ".3g", "better": ""}
    notes = [
        "A12 (Vargha-Delaney) is the chance that a run of the first costs less than one of the "
        f"second, ties counting half. A winner is named where the corrected p is below {alpha:g}.",
        f"{_TIES} Samples that are all one value get p = 1.",
        *budget_note(results),
    ]
    return Table("Mann-Whitney tests, two-sided, with Holm's correction", columns, rows, notes)


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's step-down adjustment.

    >>> holm([0.01, 0.04, 0.03])
    [0.03, 0.06, 0.06]
    """
    order = np.argsort(p_values)
    stepped = np.maximum.accumulate(np.asarray(p_values)[order] * np.arange(len(order), 0, -1))
    return np.minimum(stepped, 1)[np.argsort(order)].tolist()


def friedman(studies: Sequence["Study"]) -> Table:
    """Mean ranks of the algorithms over several systems, by median cost, and Friedman's test.

    Each demand of each study is a block. Algorithms are matched by name.
    """
    from scipy import stats

    blocks = [
        {name_without_demand(result): float(np.median(ranking_costs(result))) for result in peers}
        for study in studies
        for peers in by_demand(study.results).values()
    ]
    if len(blocks) < 2:
        raise InputError("Friedman ranks need at least two systems or demands")
    names = [name for name in blocks[0] if all(name in block for block in blocks)]
    if len(names) < 2:
        raise InputError("Friedman ranks need at least two algorithms that are in every study")
    ranks = stats.rankdata([[block[name] for name in names] for block in blocks], axis=1)
    if len(names) < 3:
        verdict = "Friedman's test needs three algorithms, so only the ranks are given."
    elif np.ptp(ranks) == 0:
        verdict = "Every algorithm ties everywhere: Friedman's p = 1."
    else:
        test = stats.friedmanchisquare(*ranks.T)
        verdict = (
            f"Friedman's chi-squared = {test.statistic:.3f}, p = {test.pvalue:.3g}. "
            "The approximation is rough below about ten systems."
        )
    notes = [verdict, _TIES, *budget_note([r for study in studies for r in study.results])]
    if absent := sorted({name for block in blocks for name in block} - set(names)):
        notes.append(f"Left out, as not in every study: {', '.join(absent)}.")
    rows = sorted(zip(names, ranks.mean(axis=0).tolist(), strict=True), key=lambda row: row[1])
    title = f"Mean rank by median cost over {len(blocks)} systems or demands (1 is best)"
    return Table(title, {"algorithm": "", "mean rank": ".2f"}, [list(row) for row in rows], notes)


def name_without_demand(result: Result) -> str:
    base = result.algorithm.removesuffix(point_suffix(result.point))
    return base + point_suffix({axis: v for axis, v in result.point.items() if axis != "demand"})
