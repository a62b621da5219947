"""A real-coded genetic algorithm."""

import jax.numpy as jnp
from jax import Array

from jaxdispatch.algorithms.parts.swarm import (
    Family,
    Generation,
    Points,
    evaluate_at,
    first_generation,
    fittest,
)
from jaxdispatch.core.random import Stream, below, power, uniform_pair, uniforms
from jaxdispatch.core.settings import coefficient, count, settings
from jaxdispatch.model.problem import Problem


@settings
class GA(Family):
    """Binary tournaments, simulated binary crossover, polynomial mutation, and elitist survival.

        children = (x1 + x2) / 2 ± β (x1 − x2) / 2,   β = (2u)^e or (2 − 2u)^−e,  e = 1 / (ηc + 1)
        child ← child + δ range,   δ = (2u)^e − 1 or 1 − (2 − 2u)^e,  e = 1 / (ηm + 1)

    The first form holds for u < 1/2. A pair is crossed with probability `crossover`, and then each
    unit with probability 1/2, its two values going to the children in either order. A child has
    `mutations` mutated units on average. ηc is `crossover_index` and ηm is `mutation_index`. The
    fittest of parents and children survive. These are NSGA-II's settings, for one objective.

    K. Deb and R. B. Agrawal, "Simulated binary crossover for continuous search space", Complex
    Systems 9(2) (1995), 115-148. K. Deb, A. Pratap, S. Agarwal and T. Meyarivan, "A fast and
    elitist multiobjective genetic algorithm: NSGA-II", IEEE Transactions on Evolutionary
    Computation 6(2) (2002), 182-197.

    >>> GA(crossover_index=2)
    GA(crossover_index=2.0)
    """

    population: int = count(100, 2)
    iterations: int = count(250, 0, traced=True)
    crossover: float = coefficient(0.9, high=1.0)
    crossover_index: float = coefficient(20.0)
    mutations: float = coefficient(1.0)
    mutation_index: float = coefficient(20.0)

    def init(self, problem: Problem, key: Stream) -> Generation:
        return first_generation(problem, self.population, key)

    def step(self, problem: Problem, state: Generation, key: Stream) -> Generation:
        pick_key, cross_key, mutation_key, repair_key = key.split(4)
        pairs = -(-self.population // 2)
        a, b, c, d, chance = uniforms(pick_key, 5, (pairs,))
        parents = tournament(state.members, a, b), tournament(state.members, c, d)
        crossed = self.cross(*parents, chance, *uniform_pair(cross_key, (pairs, problem.size)))
        children = jnp.concatenate(crossed)[: self.population]
        children = self.mutate(problem, children, *uniform_pair(mutation_key, children.shape))
        born, best = evaluate_at(self, problem, state, children, repair_key)
        return Generation(fittest(self.population, state.members, born), best, state.iteration + 1)

    def cross(self, x1: Array, x2: Array, chance: Array, u: Array, way: Array) -> list[Array]:
        exponent = 1 / (self.crossover_index + 1)
        spread = power(2 * jnp.minimum(u, 1 - u), exponent)
        beta = jnp.where(u < 0.5, spread, 1 / spread) * jnp.where(way < 0.25, 1, -1)
        crossed = (chance[:, None] < self.crossover) & (way < 0.5)
        shift = jnp.where(crossed, (beta - 1) * (x1 - x2) / 2, 0)
        return [x1 + shift, x2 - shift]

    def mutate(self, problem: Problem, x: Array, u: Array, chance: Array) -> Array:
        size = 1 - power(2 * jnp.minimum(u, 1 - u), 1 / (self.mutation_index + 1))
        move = jnp.where(u < 0.5, -size, size) * (problem.upper - problem.lower)
        return x + jnp.where(chance < self.mutations / problem.size, move, 0)


def tournament(members: Points, *draws: Array) -> Array:
    """The fitter of two random members, for each pair of draws."""
    a, b = (below(draw, len(members.fitness)) for draw in draws)
    return members.position[jnp.where(members.fitness[a] <= members.fitness[b], a, b)]
