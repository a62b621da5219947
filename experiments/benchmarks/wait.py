"""The wait from the key press to the table, as whole processes."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from output import print_table

import jaxdispatch as jd
from benchmarks import numpy_table
from benchmarks.measure import side_by_side, timed

ROUNDS = 7
TABLE = ["gaing15", *(f"--algorithm=pso-{number}" for number in range(1, 9))]
FIRST = ["sinha13", "--algorithm=qpso"]


def process(*arguments: object, **environment: str) -> float:
    command = [sys.executable, *map(str, arguments)]
    variables = {**os.environ, **environment}
    return timed(lambda: subprocess.run(command, env=variables, check=True, capture_output=True))[0]


def commands(arguments: list[str], folder: str) -> dict[str, Callable[[], float]]:
    """A study with an empty cache, and then again with the cache that this has filled."""
    caches = []

    def study(cache: str) -> float:
        caches.append(cache)
        return process("-m", "jaxdispatch", "study", *arguments, JAXDISPATCH_CACHE=cache)

    return {
        "jaxdispatch, empty cache": lambda: study(tempfile.mkdtemp(dir=folder)),
        "jaxdispatch, repeated": lambda: study(caches[-1]),
    }


def arrays_of(problem: jd.Problem) -> dict[str, np.ndarray]:
    curves, (lows, highs) = problem.curves, problem.bands
    costs = np.concatenate([curves.cost_const, curves.cost_linear, curves.cost_quad])
    losses = problem.losses._asdict()
    return {"demand": problem.demand, "lows": lows, "highs": highs, "costs": costs, **losses}


def with_mealpy(system: dict[str, np.ndarray]) -> float:
    """One of the table's runs, with the NumPy script's objective, times the number of runs."""
    from mealpy import PSO, FloatVar

    task = {
        "obj_func": lambda x: numpy_table.repaired(system, x)[1],
        "bounds": FloatVar(lb=system["lows"][0], ub=system["highs"][-1]),
        "minmax": "min",
        "log_to": None,
    }
    swarm = PSO.OriginalPSO(epoch=numpy_table.ITERATIONS, pop_size=numpy_table.POPULATION)
    return timed(lambda: swarm.solve(task, seed=0))[0] * numpy_table.ALGORITHMS * numpy_table.RUNS


def main() -> None:
    system = arrays_of(jd.load("gaing15"))
    with tempfile.TemporaryDirectory() as folder:
        saved = Path(folder) / "gaing15.npz"
        np.savez(saved, **system)
        table = {
            "a NumPy script": lambda: process(numpy_table.__file__, saved),
            **commands(TABLE, folder),
            "mealpy's PSO, scaled from one run": lambda: with_mealpy(system),
        }
        first = {"`import jax`": lambda: process("-c", "import jax"), **commands(FIRST, folder)}
        for title, work in (("Coelho and Lee's Table 3", table), ("qpso on sinha13", first)):
            rows = [[name, *row] for name, row in side_by_side(work, ROUNDS).items()]
            print_table(f"{title}, median of {ROUNDS} rounds", ["", "s", "÷ the first row"], rows)
