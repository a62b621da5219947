"""The compiled cost, and the fitness that ranks candidates."""

import math
from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from jaxdispatch.core.fast import abs_sin_pi, stored
from jaxdispatch.core.random import Stream
from jaxdispatch.model.problem import FEASIBLE_MW, Problem


class Handled(NamedTuple):
    """Candidates after constraint handling. Lower fitness is better; `violation` is in MW."""

    position: Array
    fitness: Array
    cost: Array
    violation: Array


class Method(Protocol):
    """A handler as `evaluate` calls it. One that prices a candidate more than once says how often,
    by `evaluations(problem)`."""

    def __call__(
        self, problem: Problem, candidates: Array, key: Stream, progress: Array, /
    ) -> Handled:
        """Repair or penalise `candidates` (count, size). `progress` goes from 0 to 1 in a run."""


def unit_costs(problem: Problem, p: Array) -> Array:
    """`problem.unit_costs`, with the fast sine."""
    curves, fuels = problem.curves, len(problem.curves.p_min)
    cheapest = jnp.full_like(p, jnp.inf)
    for fuel in range(fuels):
        cost = curves.cost_const[fuel] + p * (curves.cost_linear[fuel] + curves.cost_quad[fuel] * p)
        if curves.valve_e is not None and curves.valve_f is not None:
            turns = (p - curves.p_min[fuel]) * (curves.valve_f[fuel] * (1 / math.pi))
            cost = cost + abs(curves.valve_e[fuel]) * abs_sin_pi(turns)
        if fuels == 1:
            return cost
        applies = (p >= curves.prices_from[fuel]) & (p <= curves.prices_to[fuel])
        cheapest = jnp.where(applies & (cost < cheapest), cost, cheapest)
    return cheapest


def total_cost(problem: Problem, p: Array) -> Array:
    return stored(unit_costs(problem, p)).sum(axis=-1)


def tolerance(problem: Problem, least: float = FEASIBLE_MW / 2) -> Array:
    """The miss in MW that passes as none: inside FEASIBLE_MW, or what float32 can resolve."""
    capacity = jnp.asarray(problem.capacity)
    return jnp.maximum(least, 8 * jnp.finfo(capacity.dtype).eps * capacity)


def band_around(problem: Problem, p: Array) -> tuple[Array, Array]:
    """The ends of the band nearest to each output."""
    if problem.bands is None:
        return problem.lower, problem.upper
    lows, highs = problem.bands
    low, high = lows[0], highs[0]
    for band in range(1, len(lows)):
        beyond = p >= (highs[band - 1] + lows[band]) / 2
        low, high = jnp.where(beyond, lows[band], low), jnp.where(beyond, highs[band], high)
    return low, high


def in_zone(problem: Problem, p: Array) -> Array:
    """How many MW each output lies from its nearest band."""
    low, high = band_around(problem, p)
    return jnp.maximum(jnp.maximum(low - p, p - high), 0)


def violation(problem: Problem, p: Array) -> Array:
    """The MW by which dispatches within their limits miss the balance, the bands and the lines."""
    miss = jnp.abs(problem.residual(p))
    if problem.bands is not None:
        miss = miss + in_zone(problem, p).sum(axis=-1)
    if problem.network is not None:
        miss = miss + jnp.maximum(problem.overloads(p), 0).max(axis=-1)
    return jnp.where(miss <= tolerance(problem), 0, miss)


def ranked(problem: Problem, p: Array, miss: Array, cost: Array | None = None) -> Handled:
    """Feasible candidates by their cost, and behind all of them the others by their miss."""
    cost = total_cost(problem, p) if cost is None else cost
    return Handled(p, jnp.where(miss > 0, problem.cost_ceiling() * (2 + miss), cost), cost, miss)
