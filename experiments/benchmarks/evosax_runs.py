"""An evosax algorithm as a jitted vmap of a loop, with repaired candidates written back."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxdispatch as jd
from jaxdispatch.running import devices

Objective = Callable[[jax.Array, jax.Array], tuple[jax.Array, jax.Array]]
"""(candidates, key) to (repaired candidates, costs)."""


def scaled(problem: jd.Problem, x: Any, xp: Any = np) -> tuple[Any, Any]:
    """The `scale` repair and the cost, as anyone would write them."""
    x = xp.clip(x, problem.lower, problem.upper)
    short = problem.demand - x.sum(-1, keepdims=True)
    room = xp.where(short > 0, problem.upper - x, x - problem.lower)
    x = x + short * room / room.sum(-1, keepdims=True)
    return x, problem.cost(x)


def our_objective(problem: jd.Problem, handler: str) -> Objective:
    handled = jd.with_constraints(problem, handler)
    return lambda candidates, key: jd.evaluate(handled, candidates, key)[:2]


def one_run(
    family: Any, problem: jd.Problem, objective: Objective, population: int
) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """`init(key)` and `step(state, key)`, as an algorithm of ours has them."""
    algorithm = family(population_size=population, solution=jnp.zeros(problem.size))
    params, span = algorithm.default_params, problem.upper - problem.lower

    def init(key: jax.Array) -> Any:
        draw, repair, start = jax.random.split(key, 3)
        first = problem.lower + span * jax.random.uniform(draw, (population, problem.size))
        return algorithm.init(start, *objective(first, repair), params)

    def step(state: Any, key: jax.Array) -> Any:
        ask, repair, tell = jax.random.split(key, 3)
        candidates, state = algorithm.ask(ask, state, params)
        return algorithm.tell(tell, *objective(candidates, repair), state, params)[0]

    return init, step


def compiled_runs(
    family: Any,
    problem: jd.Problem,
    objective: Objective,
    population: int,
    runs: int,
    options: dict[str, Any] | None = None,
) -> Callable[[int, int], np.ndarray]:
    """A function of (seed, iterations) that gives each run's best dispatch. Needs float64 mode.

    With compile `options` it is tuned as our studies are: small groups of runs, one on each core.
    """
    init, step = one_run(family, problem, objective, population)

    def run(key: jax.Array, iterations: jax.Array) -> jax.Array:
        start, loop = jax.random.split(key)

        def iterate(t: jax.Array, state: Any) -> Any:
            return step(state, jax.random.fold_in(loop, t))

        return jax.lax.fori_loop(0, iterations, iterate, init(start)).best_solution

    group = devices.CPU_GROUP if options else runs
    keys = jax.random.split(jax.random.key(0), group)
    compiled = devices.compile_with(jax.jit(jax.vmap(run, (0, None))).lower(keys, 0), options or {})

    def study(seed: int, iterations: int) -> np.ndarray:
        def one_group(keys: jax.Array) -> np.ndarray:
            with jd.float64():
                return np.asarray(compiled(keys, iterations))

        groups = jax.random.split(jax.random.key(seed), (runs // group, group))
        with ThreadPoolExecutor(devices.cores()) as pool:
            return np.concatenate(list(pool.map(one_group, groups)))

    return study
