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
from jaxdispatch.results.records import Outcome, Records, priced

BLOCK = 50
"""Dispatches are finished this many at a time, so memory and machine code stay the same."""


def finish_runs(
    problems: list[Problem], records: Records, *, double: bool, polished: bool
) -> Outcome:
    shaped, extra = records.by_point(len(problems)), 0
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
            p[better], extra = new[better], EVALUATIONS
    outcome = priced(problems, records)
    return outcome._replace(evaluations=outcome.evaluations + extra)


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
