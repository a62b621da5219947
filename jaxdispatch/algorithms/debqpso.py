"""QPSO with double elitist breeding."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxdispatch.algorithms.parts.schedules import Schedule, progress_of, schedule, value_at
from jaxdispatch.algorithms.parts.swarm import Algorithm, first_population
from jaxdispatch.algorithms.parts.transposons import transpose
from jaxdispatch.algorithms.qpso import collapse
from jaxdispatch.constraints.evaluation import Best, evaluate, evaluations_each
from jaxdispatch.constraints.reposition import Reposition
from jaxdispatch.core.fast import choose, stored, sum_before
from jaxdispatch.core.random import Stream, below, uniform, uniforms
from jaxdispatch.core.settings import choice, coefficient, count, settings
from jaxdispatch.model.problem import Problem


class Elite(NamedTuple):
    """The personal bests, ranked by `violation` (the paper's constr) and then by `cost`."""

    position: Array
    cost: Array
    violation: Array


class BredSwarm(NamedTuple):
    position: Array
    elite: Elite
    best: Best
    iteration: Array


@settings
class DEBQPSO(Algorithm):
    """DEB-QPSO: Wu and Yang (2018), Table 1, with Eqs. 15, 19 and 20 corrected.

    An iteration is a QPSO move; series breeding with probability `series_rate`; repositioning;
    the update of the bests; and every `bias_period` iterations bias breeding, whose children are
    counted as evaluations. With no `transposons` nothing is bred, which is their QPSO-EDP(1);
    with the "plain" `update` and a fixed δ as well, it is QPSO-EDP(2).

    The paper leaves these open, and the defaults are the project's own: one transposon, `jump` =
    10% of the units long, with genes `scaled` to their unit's range. `aligned` pastes a mate's
    genes at their own places, which the paper does not do. `handler` "study" replaces the
    repositioning by the study's handler. Eq. 23 lets infeasible points into the elite; a run's
    result is the best point by its true violation.
    """

    population: int = count(20, 2)
    iterations: int = count(666, 0, traced=True)
    alpha: Schedule = schedule((0.6, 0.5))
    series_rate: float = coefficient(0.6, high=1.0)
    bias_period: int = count(2, traced=True)
    transposons: int = count(1, 0, 15)
    jump: float = coefficient(0.1, high=1.0)
    scaled: bool = choice(True, False)
    aligned: bool = choice(False, True)
    update: str = choice("feasibility-first", "plain")
    handler: str = choice("reposition", "study")
    delta_first: float = coefficient(1e-2)
    delta_last: float = coefficient(1e-3)

    def init(self, problem: Problem, key: Stream) -> BredSwarm:
        first = first_population(self._handled(problem), self.population, key)
        elite = Elite(first.position, first.cost, first.violation)
        return BredSwarm(first.position, elite, first.best, jnp.int32(0))

    def step(self, problem: Problem, state: BredSwarm, key: Stream) -> BredSwarm:
        problem = self._handled(problem)
        move_key, round_key = key.split(2)
        alpha = value_at(self.alpha, state.iteration, self.iterations)
        elite, t = state.elite, state.iteration + 1
        global_best = elite.position[_leader(elite)]
        moved = collapse(
            state.position, elite.position, global_best, alpha, move_key, attractor="uniform"
        )
        state = BredSwarm(moved, elite, state.best, t)
        if not self.transposons:
            return self._updated(problem, state, moved, round_key)

        def breeding(round_: Array, state: BredSwarm) -> BredSwarm:
            """Series breeding, then bias breeding: all particles, with feasible mates only, and
            for the elite's sake alone."""
            breed_key, rate_key, update_key = round_key.fold(round_).split(3)
            series = round_ == 0
            eligible = series | (state.elite.violation == state.elite.violation.min())
            children = self.breed(problem, state.position, state.elite, eligible, breed_key)
            bred = stored(~series | (uniform(rate_key, (self.population,)) < self.series_rate))
            new = self._updated(problem, state, choose(bred, children, state.position), update_key)
            return new._replace(position=jnp.where(series, new.position, state.position))

        return lax.fori_loop(0, 1 + (t % self.bias_period == 0), breeding, state)

    def breed(
        self, problem: Problem, position: Array, elite: Elite, eligible: Array, key: Stream
    ) -> Array:
        """Each particle's child with a random one of the global and eligible personal bests."""
        mate_key, *transposon_keys = key.split(1 + self.transposons)
        rank = below(uniform(mate_key, (self.population, 1)), eligible.sum() + 1)
        mate = (sum_before(eligible.astype(float)) + eligible <= stored(rank)).sum(axis=-1)
        mates = elite.position[jnp.where(mate == self.population, _leader(elite), mate)]
        origin, span = (problem.lower, problem.upper - problem.lower) if self.scaled else (0, 1)
        genes, mates = ((p - origin) / jnp.where(span > 0, span, 1) for p in (position, mates))
        length = jnp.maximum(jnp.round(self.jump * problem.size), 1).astype(jnp.int32)
        for transposon_key in transposon_keys:
            cut, between, *places = uniforms(transposon_key, 4, (self.population, 1))
            source, target = (below(place, problem.size - length + 1) for place in places)
            if self.aligned:
                target = jnp.where(between < 0.5, source, target)
            genes = transpose(genes, mates, cut < 0.5, between < 0.5, source, target, length)
        return stored(origin + genes * span)

    def _updated(
        self, problem: Problem, state: BredSwarm, candidates: Array, key: Stream
    ) -> BredSwarm:
        """Repair and evaluate the candidates, and update the elite as in section 4.5."""
        repair_key, pardon_key = key.split(2)
        progress = progress_of(state.iteration, self.iterations)
        new = evaluate(problem, candidates, repair_key, state.best, progress=progress)
        if self.update == "plain":  # Eq. 10, by cost alone
            rival = Elite(new.position, new.cost, new.violation)
            elite = choose(rival.cost < state.elite.cost, rival, state.elite)
        else:
            pardoned = stored(uniform(pardon_key, new.violation.shape) > progress)  # Eqs. 22 and 23
            rival = Elite(new.position, new.cost, jnp.where(pardoned, 0, new.violation))
            elite = feasibility_first(rival, state.elite)
        return BredSwarm(new.position, elite, new.best, state.iteration)

    def _handled(self, problem: Problem) -> Problem:
        if self.handler == "study":
            return problem
        own = Reposition(delta_first=self.delta_first, delta_last=self.delta_last)
        return problem._replace(handler=own)

    @property
    def own_handler(self) -> str | None:
        return None if self.handler == "study" else self.handler

    def evaluations(self, problem: Problem, iterations: int) -> int:
        rounds = 1 + iterations + (iterations // self.bias_period if self.transposons else 0)
        return rounds * self.population * evaluations_each(self._handled(problem))


def feasibility_first(new: Elite, old: Elite) -> Elite:
    """The smaller violation wins, and at equal violations the smaller cost."""
    tied = new.violation == old.violation
    return choose(jnp.where(tied, new.cost < old.cost, new.violation < old.violation), new, old)


def _leader(elite: Elite) -> Array:
    return jnp.argmin(jnp.where(elite.violation == elite.violation.min(), elite.cost, jnp.inf))
