"""The call through which every algorithm repairs, prices and counts its candidates."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxdispatch.constraints.names import make_handler
from jaxdispatch.constraints.pricing import Handled, Handler
from jaxdispatch.constraints.slack import Slack
from jaxdispatch.core.fast import choose, stored
from jaxdispatch.core.random import Stream, stream
from jaxdispatch.model.errors import InputError
from jaxdispatch.model.problem import Problem


class Best(NamedTuple):
    """A run's record: its best candidate so far, and how many evaluations it has spent."""

    position: Array
    fitness: Array
    violation: Array
    evaluations: Array


class Evaluated(NamedTuple):
    """Candidates as the handler left them, their fitness, cost and violation, and the record."""

    position: Array
    fitness: Array
    cost: Array
    violation: Array
    best: Best


def evaluate(
    problem: Problem,
    candidates: Array,
    key: Array | Stream,
    best: Best | None = None,
    *,
    progress: Array | float = 1.0,
) -> Evaluated:
    """Apply the study's constraint handler to `candidates` (count, units), and price them.

    Lower fitness is better; a feasible candidate's fitness is its cost. Pass the last `best`, or
    none in `init`, and keep the new one in the state's field `best`. `progress`, from 0 to 1 over
    the run, tightens the `reposition` handler.
    """
    if jnp.ndim(candidates) != 2 or jnp.shape(candidates)[1] != problem.size:
        raise InputError(
            f"candidates must have shape (count, {problem.size}), not {jnp.shape(candidates)}"
        )
    handled = _handle(problem, candidates, key, progress)
    return record(handled, best, evaluations_each(problem) * len(candidates))


def evaluate_together(
    problem: Problem,
    groups: Sequence[tuple[Array, Array | bool]],
    key: Stream,
    best: Best,
    progress: Array,
) -> tuple[list[Handled], Best]:
    """Evaluate equal groups of candidates in one pass. Each comes with which of them exist.

    Shapes are fixed, so a candidate that does not exist still has a row. It is not counted, and
    nothing is learnt from it: its fitness, cost and violation are infinite.
    """
    exists = jnp.concatenate([jnp.broadcast_to(real, len(group)) for group, real in groups])
    position, *scores = _handle(problem, jnp.concatenate([g for g, _ in groups]), key, progress)
    handled = Handled(position, *(jnp.where(exists, score, jnp.inf) for score in scores))
    new = record(handled, best, evaluations_each(problem) * exists.sum())
    parts = zip(*(jnp.split(field, len(groups)) for field in new[:4]), strict=True)
    return [Handled(*part) for part in parts], new.best


def _handle(
    problem: Problem, candidates: Array, key: Array | Stream, progress: Array | float
) -> Handled:
    handler: Handler = Slack() if problem.handler is None else problem.handler
    return handler(
        problem.for_search(),
        jnp.asarray(candidates, dtype=float),
        stream(key),
        jnp.asarray(progress),
    )


def with_constraints(problem: Problem, constraints: str) -> Problem:
    """The problem with a handler chosen, for calling `bind` by hand. `study` does this itself."""
    return problem._replace(handler=make_handler(constraints))


def record(handled: Handled, best: Best | None, evaluations: Array | int) -> Evaluated:
    """Update a run's record with candidates that took so many `evaluations` in all."""
    handled = handled._replace(position=stored(handled.position), fitness=stored(handled.fitness))
    winner = jnp.argmin(handled.fitness)
    spent = jnp.int32(evaluations) + (0 if best is None else best.evaluations)
    found = Best(handled.position[winner], handled.fitness.min(), handled.violation[winner], spent)
    if best is not None:
        found = choose(found.fitness < best.fitness, found, best)._replace(evaluations=spent)
    return Evaluated(*handled, found)


def evaluations_each(problem: Problem) -> int:
    """How many evaluations of the cost the problem's handler spends on a candidate."""
    counter: Any = getattr(problem.handler, "evaluations", None)
    return 1 if counter is None else counter(problem)
