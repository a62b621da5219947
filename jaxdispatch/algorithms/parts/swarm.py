"""What the algorithms share: binding to a problem, the first population, the personal bests."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
from jax import Array

from jaxdispatch.algorithms.parts.schedules import progress_of, sine
from jaxdispatch.constraints.evaluation import Best, Evaluated, evaluate, evaluations_each
from jaxdispatch.core.fast import choose
from jaxdispatch.core.random import Stream, stream, uniform
from jaxdispatch.core.settings import parameters
from jaxdispatch.model.problem import Problem


class Algorithm:
    """Gives `bind` to settings that have `init(problem, key)` and `step(problem, state, key)`.

    Users' algorithms need not inherit from it.
    """

    population: int
    iterations: int
    init: Any
    step: Any

    def bind(self, problem: Problem) -> tuple[Callable[..., Any], Callable[..., Any]]:
        """The pure functions `init(key) -> state` and `step(state, key) -> state`."""
        # A user's subclass is no PyTree, so jit cannot take it as an argument.
        init, step = _COMPILED if is_built_in(self) else (_init, _step)
        return partial(init, self, problem), partial(step, self, problem)

    def evaluations(self, problem: Problem, iterations: int) -> int:
        """How many evaluations `init` and that many steps spend."""
        return self.population * (iterations + 1) * evaluations_each(problem)


def is_built_in(algorithm: object) -> bool:
    return built_in_family(algorithm) is type(algorithm)


def built_in_family(algorithm: object) -> type | None:
    """The family of ours that an algorithm is of, or that its class extends."""
    ours = (c for c in type(algorithm).__mro__ if c.__module__.startswith("jaxdispatch."))
    return next((family for family in ours if dataclasses.is_dataclass(family)), None)


def is_ours(algorithm: object) -> bool:
    """Whether an algorithm runs no code of the user's, not even a schedule."""
    functions = filter(callable, parameters(algorithm).values())
    return is_built_in(algorithm) and all(function is sine for function in functions)


def _init(algorithm: Algorithm, problem: Problem, key: Array) -> Any:
    return algorithm.init(problem, stream(key))


def _step(algorithm: Algorithm, problem: Problem, state: Any, key: Array) -> Any:
    return algorithm.step(problem, state, stream(key))


_COMPILED: tuple[Any, Any] = (jax.jit(_init), jax.jit(_step))


class Points(NamedTuple):
    """A position and its fitness for each member of a population."""

    position: Array
    fitness: Array


def first_population(problem: Problem, size: int, key: Stream) -> Evaluated:
    """Uniform draws between each unit's least and greatest output, evaluated."""
    draw_key, repair_key = key.split(2)
    draws = uniform(draw_key, (size, problem.size))
    candidates = problem.lower + draws * (problem.upper - problem.lower)
    return evaluate(problem, candidates, repair_key, progress=0.0)


def points(evaluated: Evaluated) -> Points:
    return Points(evaluated.position, evaluated.fitness)


def better_of(new: Points, old: Points) -> Points:
    """Member by member, the new point if it is strictly fitter."""
    return choose(new.fitness < old.fitness, new, old)


def evaluate_at(
    algorithm: Algorithm, problem: Problem, state: Any, candidates: Array, key: Stream
) -> tuple[Points, Best]:
    """Evaluate candidates in the state's iteration, continuing its record."""
    progress = progress_of(state.iteration, algorithm.iterations)
    evaluated = evaluate(problem, candidates, key, state.best, progress=progress)
    return points(evaluated), evaluated.best
