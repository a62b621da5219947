"""Each rival beside mealpy's, on sinha13 with the same objective and budget."""

from functools import partial

import numpy as np
from mealpy import GA, GWO, JA, SHADE, TLO, WOA, FloatVar
from output import print_table
from scipy import stats

import jaxdispatch as jd

EVALUATIONS, RUNS, MEALPY_RUNS = 16_000, 50, 10

# mealpy's class, the population that ours has, and the evaluations a member spends in an epoch.
PEERS = {
    "l-shade": (SHADE.L_SHADE, 18 * 13, 1),
    "ga": (GA.BaseGA, 100, 1),
    "gwo": (GWO.OriginalGWO, 30, 1),
    "woa": (WOA.OriginalWOA, 30, 1),
    "jaya": (JA.OriginalJA, 50, 1),
    "tlbo": (TLO.OriginalTLO, 50, 2),
}


def with_mealpy(name: str, objective: jd.Objective, seed: int, *, write_back: bool) -> None:
    """With `write_back` its members become the repaired candidates, as ours do."""

    def fitness(x: np.ndarray) -> float:
        value = objective(x)
        if write_back:
            x[:] = objective.repaired
        return value

    kind, population, each = PEERS[name]
    bounds = FloatVar(lb=objective.lower, ub=objective.upper)
    task = {"obj_func": fitness, "bounds": bounds, "minmax": "min", "log_to": None}
    kind(epoch=objective.budget // (population * each), pop_size=population).solve(task, seed=seed)


def row(name: str) -> list[object]:
    def run(algorithm: object, runs: int) -> jd.Result:
        options = {"evaluations": EVALUATIONS, "optimum": False, "progress": False}
        return jd.study(jd.load("sinha13"), algorithm, runs=runs, **options)[0]

    ours = run(name, RUNS)
    plain, written = (
        run(partial(with_mealpy, name, write_back=back), MEALPY_RUNS) for back in (False, True)
    )
    means = [f"{r.costs.mean():.0f} ± {r.costs.std(ddof=1):.0f}" for r in (ours, plain, written)]
    p = [f"{stats.mannwhitneyu(ours.costs, peer.costs).pvalue:.1g}" for peer in (plain, written)]
    seconds = plain.run_seconds * RUNS / MEALPY_RUNS
    return [
        f"`{name}`",
        *means,
        ", ".join(p),
        ours.run_seconds,
        f"{seconds:.0f}",
        f"{seconds / ours.run_seconds:.0f}",
    ]


def main() -> None:
    header = ["rival", "ours", "mealpy", "mealpy, written back", "p", "our s", "its s", "ratio"]
    print_table(f"Rivals on sinha13, {EVALUATIONS} evaluations", header, map(row, PEERS))
