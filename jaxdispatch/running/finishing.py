"""From records to reported runs: rebalanced, polished, priced and checked in float64."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxdispatch.algorithms.parts.stops import local_curve
from jaxdispatch.constraints.repair import finish, into_bands
from jaxdispatch.constraints.slack import slack_from
from jaxdispatch.core.precision import float64
from jaxdispatch.model.audit import is_feasible
from jaxdispatch.model.problem import Problem
from jaxdispatch.saving.journal import Records

BLOCK = 50
"""Dispatches are finished this many at a time, so memory and machine code stay the same."""


def finish_runs(
    problems: list[Problem], records: Records, *, double: bool, polished: bool
) -> dict[str, Any]:
    """The arrays of an algorithm's results, each (points, runs, ...)."""
    shaped = Records(*(part.reshape(len(problems), -1, *part.shape[1:]) for part in records))
    costs, feasible = np.zeros(shaped.done.shape), np.zeros(shaped.done.shape, bool)
    evaluations = shaped.history_evaluations[..., -1].max(axis=1).astype(np.int64)
    for point, problem in enumerate(problems):
        problem, p = problem._replace(handler=None), shaped.dispatches[point]
        if not double:  # runs that were feasible as far as float32 could tell
            balanced = shaped.history_feasible[point, :, -1]
            p[balanced] = _in_blocks(_rebalance, problem, p)[balanced]
        if polished:
            from jaxdispatch.algorithms.parts.polish import EVALUATIONS, polish

            new = _in_blocks(polish, problem, p)
            better = is_feasible(problem, p) & is_feasible(problem, new)
            better &= problem.cost(new) < problem.cost(p)
            p[better] = new[better]
            evaluations[point] += EVALUATIONS
        for rows in (slice(at, at + BLOCK) for at in range(0, len(p), BLOCK)):
            costs[point, rows], feasible[point, rows] = (
                problem.cost(p[rows]),
                is_feasible(problem, p[rows]),
            )
    return {
        "costs": costs,
        "feasible": feasible,
        "dispatches": shaped.dispatches,
        "evaluations": evaluations,
        "history": shaped.history,
        "history_feasible": shaped.history_feasible,
        "history_evaluations": shaped.history_evaluations.max(axis=1),
    }


def _in_blocks(change: Callable[..., Any], problem: Problem, p: np.ndarray) -> np.ndarray:
    padded = np.resize(p, (-(-len(p) // BLOCK), BLOCK, p.shape[1]))
    with float64():
        return np.concatenate([change(problem, block) for block in padded])[: len(p)]


@jax.jit
def _rebalance(problem: Problem, p: jax.Array) -> jax.Array:
    """Undo float32's rounding: back onto the ends of bands and fuels, then into balance."""
    local = local_curve(problem, p)
    for ends in (*problem.curves.p_min, *problem.curves.p_max):
        p = jnp.where(p == ends.astype(jnp.float32), ends, p)
    p, low, high = into_bands(problem, p)
    freest = jnp.argmax(jnp.minimum(p - local.low, local.high - p), axis=-1)
    return finish(problem, slack_from(problem, freest, p, low, high))[0]
