"""One PSO study here and in three other libraries: sinha40, `scale` repair, float64."""

import contextlib
import tempfile
from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np
import pygmo
from evosax.algorithms import PSO
from output import print_table

import jaxdispatch as jd
from benchmarks.evosax_runs import compiled_runs, our_objective, scaled
from benchmarks.measure import side_by_side, study_alone, timed
from jaxdispatch.running import devices

RUNS, POPULATION, ITERATIONS, ROUNDS = 50, 100, 1000, 5
SERIAL_RUNS = 2
"""The serial libraries do this many runs a round, and their time is scaled up."""

TUNINGS = [{**devices.CPU_OPTIONS, "xla_backend_optimization_level": level} for level in (1, 2)]
"""Tuned, evosax gets our groups, threads and options, at whichever level suits it better."""

PROBLEM = jd.load("sinha40")
STUDY = {"runs": RUNS, "population": POPULATION, "iterations": ITERATIONS, "constraints": "scale"}


class PygmoProblem:
    def fitness(self, x: np.ndarray) -> list[float]:
        return [scaled(PROBLEM, x)[1]]

    def batch_fitness(self, xs: np.ndarray) -> np.ndarray:
        return scaled(PROBLEM, xs.reshape(-1, PROBLEM.size))[1]

    def get_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return PROBLEM.lower, PROBLEM.upper


def with_pygmo() -> None:
    for seed in range(SERIAL_RUNS):
        swarm, batch = pygmo.pso_gen(gen=ITERATIONS, seed=seed), pygmo.bfe(pygmo.member_bfe())
        swarm.set_bfe(batch)
        pygmo.algorithm(swarm).evolve(pygmo.population(PygmoProblem(), POPULATION, batch, seed))


def with_pyswarms() -> None:
    # pyswarms writes a log into the working folder.
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        contextlib.chdir(folder),
    ):
        from pyswarms.single import GlobalBestPSO

        for _ in range(SERIAL_RUNS):
            options, bounds = {"w": 0.73, "c1": 1.5, "c2": 1.5}, (PROBLEM.lower, PROBLEM.upper)
            swarm = GlobalBestPSO(POPULATION, PROBLEM.size, options, bounds, bh_strategy="nearest")
            swarm.optimize(lambda x: scaled(PROBLEM, x)[1], ITERATIONS, verbose=False)


def main() -> None:
    def ours() -> jd.Result:
        return jd.study(PROBLEM, "pso", optimum=False, progress=False, **STUDY)[0]

    with jd.float64():
        compiling = {"jaxdispatch": ours().compile_seconds}
        work: dict[str, Callable[[], float]] = {"jaxdispatch": lambda: timed(ours)[0]}
        objectives = {
            "": lambda x, _: scaled(PROBLEM, x, jnp),
            " with `jd.evaluate`": our_objective(PROBLEM, "scale"),
        }
        for suffix, objective in objectives.items():
            for name, tunings in {"evosax": [None], "evosax, tuned,": TUNINGS}.items():
                name = (name + suffix).rstrip(",")
                built = [
                    timed(
                        partial(compiled_runs, PSO, PROBLEM, objective, POPULATION, RUNS, options)
                    )
                    for options in tunings
                ]
                compiling[name], runs = min(built, key=lambda b: timed(partial(b[1], 0, 200))[0])
                work[name] = lambda runs=runs: timed(lambda: runs(0, ITERATIONS))[0]
        for name, serial in {
            "pygmo (one core)": with_pygmo,
            "pyswarms (one core)": with_pyswarms,
        }.items():
            work[name] = lambda serial=serial: timed(serial)[0] * RUNS / SERIAL_RUNS
        found = side_by_side(work, ROUNDS)
    elements = RUNS * POPULATION * ITERATIONS * PROBLEM.size
    rows = [
        [name, compiling.get(name), seconds, seconds * 1e9 / elements, ratio]
        for name, (seconds, ratio) in found.items()
    ]
    header = ["library", "compile s", "run s", "ns per particle, unit and iteration", "time ÷ ours"]
    print_table(f"PSO on sinha40, median of {ROUNDS} alternating rounds", header, rows)
    print(
        f"\nPeak memory of ours: {study_alone('sinha40', {}, algorithms='pso', **STUDY)[2]:.0f} MB"
    )
