"""The main table of a study, and the notes that keep it honest."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxdispatch.model.problem import Problem
from jaxdispatch.results.result import IMPORTED, REACHED, Result
from jaxdispatch.results.table import Table

COST = "z.4f"


def summary_table(problem: Problem, results: Sequence[Result], settings: dict[str, Any]) -> Table:
    measured = any(result.reference is not None for result in results)
    proven = all(result.proven for result in results if result.reference is not None)
    columns = {"algorithm": "", **dict.fromkeys(("best", "mean", "worst", "std"), COST)}
    columns["feasible"] = "d"
    if measured:
        columns |= (
            {"mean gap": COST, "optimal": ".0%"}
            if proven
            else {"gap to bound": COST, "at bound": ".0%"}
        )
    columns |= {"evaluations": "d", "run s": ".2f", "compile s": ".2f"}
    rows = []
    for result in results:
        costs, reference = result.feasible_costs, result.reference
        spread = [float(f(costs)) if len(costs) else None for f in (np.min, np.mean, np.max)]
        row = [
            result.algorithm,
            *spread,
            float(costs.std(ddof=1)) if len(costs) > 1 else None,
            len(costs),
        ]
        if measured:
            gap = None if reference is None or not len(costs) else float(costs.mean()) - reference
            row += [
                gap,
                None if reference is None else float(result.reached(reference + REACHED).mean()),
            ]
        times = (
            [None] * 2
            if result.constraints == IMPORTED
            else [result.run_seconds, result.compile_seconds]
        )
        rows.append([*row, result.evaluations or None, *times])
    demands = ", ".join(dict.fromkeys(f"{result.demand:g}" for result in results))
    title = (
        f"{problem.name}: {problem.size} units at {demands} MW; {settings['runs']} runs, "
        f"seed {settings['seed']}, {settings['constraints']} handler; costs in $/h"
    )
    return Table(title, columns, rows, _notes(problem, results, settings))


def _notes(problem: Problem, results: Sequence[Result], settings: dict[str, Any]) -> list[str]:
    notes = list(dict.fromkeys(note for result in results for note in result.notes))
    notes += dict.fromkeys(filter(None, map(_optimum_note, results)))
    if any(result.reference is not None for result in results):
        notes.append(f"A run counts as reaching it when it ends feasible within {REACHED} $/h.")
    if not all(result.feasible.all() for result in results):
        notes.append("Infeasible runs are left out of best, mean, worst, std and gap.")
    notes += budget_note(results)
    own = {
        r.algorithm: r.constraints
        for r in results
        if r.constraints not in (settings["constraints"], IMPORTED)
    }
    if own:
        listed = ", ".join(f"{name} ({handler})" for name, handler in own.items())
        notes.append(f"With a handler of their own: {listed}.")
    if shared := [result.algorithm for result in results if result.time_is_shared]:
        which = "" if len(shared) == len(results) else f" ({_some(shared)})"
        notes.append(f"Rows that ran in the same batches share their time equally{which}.")
    if "start" in settings:
        notes.append(f"First populations began with {len(settings['start'])} given dispatch(es).")
    if settings["polish"]:
        notes.append(
            "Feasible runs were polished by gradient descent; its evaluations are counted."
        )
    if settings["precision"] == "float32":
        notes.append("Searched in float32; final dispatches were rebalanced and priced in float64.")
    if problem.labels.caveat:
        notes.append(f"About {problem.name}: {problem.labels.caveat}")
    return notes


def _some(names: list[str]) -> str:
    return ", ".join(names[:8]) + (", ..." if len(names) > 8 else "")


def budget_note(results: Sequence[Result]) -> list[str]:
    known = [result.evaluations for result in results if result.evaluations]
    least, most = min(known, default=0), max(known, default=0)
    if most <= 1.01 * least:
        return []
    return [f"Budgets are unequal, {least} to {most} evaluations; --evaluations N levels them."]


def _optimum_note(result: Result) -> str | None:
    optimum, at = result.optimum, f"at {result.demand:g} MW"
    if optimum is None:
        return None
    if optimum.status == "infeasible":
        return f"Proven infeasible {at}: no dispatch meets every constraint."
    if result.proven:
        return f"Proven optimum {at}: {optimum.cost:.4f} $/h."
    return (
        f"No optimum was proven {at} in the time allowed. Gaps are to the lower bound, "
        f"{optimum.lower_bound:.4f} $/h, and overstate the true ones."
    )


def cheapest_run(results: Sequence[Result]) -> tuple[str, np.ndarray] | None:
    """The cheapest feasible dispatch among results at one demand, and where it is from."""
    found = [(r.costs[r.best_run], r, r.best_run) for r in results if r.best_run is not None]
    if not found:
        return None
    _, result, run = min(found, key=lambda entry: entry[0])
    return f"{result.algorithm}, run {run}", result.dispatches[run]


def dispatch_table(problem: Problem, origin: str, dispatch: np.ndarray) -> Table:
    loss = "" if problem.losses is None else f", loss {problem.loss(dispatch):.4f} MW"
    title = f"Best dispatch ({origin}): {problem.cost(dispatch):.4f} $/h{loss}"
    rows = [list(row) for row in zip(problem.units, dispatch.tolist(), strict=True)]
    return Table(title, {"unit": "", "p (MW)": "z.6f"}, rows, [])
