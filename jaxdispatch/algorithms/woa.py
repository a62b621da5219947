"""The whale optimization algorithm."""

import jax.numpy as jnp
from jax import Array

from jaxdispatch.algorithms.parts.schedules import Schedule, schedule, value_at
from jaxdispatch.algorithms.parts.swarm import Family, Generation, evaluate_at, first_generation
from jaxdispatch.core.random import Stream, below, uniforms
from jaxdispatch.core.settings import coefficient, count, settings
from jaxdispatch.model.problem import Problem


@settings
class WOA(Family):
    """With equal chances a whale encircles its prey, or spirals toward the best position x*.

        x ← prey − A |C prey − x|,   A = a (2 r1 − 1),  C = 2 r2
        x ← x* + |x* − x| exp(b l) cos(2π l),   l uniform from −1 to 1

    The prey is x* while |A| < 1, and otherwise a random whale. `a` falls from 2 to 0, and b is
    `spiral`. Each whale draws one A, C and l for all units, and moves even if that is worse.

    S. Mirjalili and A. Lewis, "The whale optimization algorithm", Advances in Engineering Software
    95 (2016), 51-67.

    >>> WOA(spiral=0.5)
    WOA(spiral=0.5)
    """

    population: int = count(30, 2)
    iterations: int = count(500, 0, traced=True)
    a: Schedule = schedule((2.0, 0.0))
    spiral: float = coefficient(1.0, high=50.0)

    def init(self, problem: Problem, key: Stream) -> Generation:
        return first_generation(problem, self.population, key)

    def step(self, problem: Problem, state: Generation, key: Stream) -> Generation:
        draw_key, repair_key = key.split(2)
        a = value_at(self.a, state.iteration, self.iterations)
        draws = uniforms(draw_key, 5, (self.population,))
        candidates = self.swim(state.members.position, state.best.position, a, *draws)
        moved, best = evaluate_at(self, problem, state, candidates, repair_key)
        return Generation(moved, best, state.iteration + 1)

    def swim(self, x: Array, best: Array, a: Array, *draws: Array) -> Array:
        r1, r2, turn, chance, other = (draw[:, None] for draw in draws)
        reach, place = a * (2 * r1 - 1), 2 * turn - 1
        prey = jnp.where(jnp.abs(reach) < 1, best, x[below(other[:, 0], len(x))])
        encircling = prey - reach * jnp.abs(2 * r2 * prey - x)
        winding = jnp.exp(self.spiral * place) * jnp.cos(2 * jnp.pi * place)
        return jnp.where(chance < 0.5, encircling, best + jnp.abs(best - x) * winding)
