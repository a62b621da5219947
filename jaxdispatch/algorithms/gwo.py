"""The grey wolf optimizer."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxdispatch.algorithms.parts.schedules import Schedule, schedule, value_at
from jaxdispatch.algorithms.parts.swarm import (
    Family,
    Points,
    evaluate_at,
    first_population,
    fittest,
    points,
)
from jaxdispatch.constraints.evaluation import Best
from jaxdispatch.core.random import Stream, uniform_pair
from jaxdispatch.core.settings import count, settings
from jaxdispatch.model.problem import Problem


class Pack(NamedTuple):
    position: Array
    leaders: Points
    best: Best
    iteration: Array


@settings
class GWO(Family):
    """Each wolf goes to the mean of three points, one near each of the three best found so far.

        x ← mean over the leaders L of  L − A |C L − x|,   A = a (2 r1 − 1),  C = 2 r2

    `a` falls from 2 to 0, and r1 and r2 are drawn for each leader, wolf and unit. A wolf moves even
    if that is worse. Since C multiplies a position, the steps grow with the distance from 0 MW.

    S. Mirjalili, S. M. Mirjalili and A. Lewis, "Grey wolf optimizer", Advances in Engineering
    Software 69 (2014), 46-61.

    >>> GWO(population=50)
    GWO(population=50)
    """

    population: int = count(30, 3)
    iterations: int = count(500, 0, traced=True)
    a: Schedule = schedule((2.0, 0.0))

    def init(self, problem: Problem, key: Stream) -> Pack:
        first = first_population(problem, self.population, key)
        return Pack(first.position, fittest(3, points(first)), first.best, jnp.int32(0))

    def step(self, problem: Problem, state: Pack, key: Stream) -> Pack:
        draw_key, repair_key = key.split(2)
        a = value_at(self.a, state.iteration, self.iterations)
        r1, r2 = uniform_pair(draw_key, (3, *state.position.shape))
        candidates = hunt(state.position, state.leaders.position, a, r1, r2)
        moved, best = evaluate_at(self, problem, state, candidates, repair_key)
        return Pack(moved.position, fittest(3, state.leaders, moved), best, state.iteration + 1)


def hunt(position: Array, leaders: Array, a: Array, r1: Array, r2: Array) -> Array:
    first, second, third = (
        leader - a * (2 * u - 1) * jnp.abs(2 * v * leader - position)
        for leader, u, v in zip(leaders, r1, r2, strict=True)
    )
    return (first + second + third) / 3
