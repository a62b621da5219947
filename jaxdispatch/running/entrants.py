"""From what a user asks for to the exact list of what will run."""

import itertools
import math
from bisect import bisect_right
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxdispatch.algorithms.parts.swarm import is_built_in
from jaxdispatch.algorithms.presets import DEFAULT_SET, preset
from jaxdispatch.core.settings import changed, parameters
from jaxdispatch.core.specs import write_assignments
from jaxdispatch.model.errors import InputError, finite, unknown, whole
from jaxdispatch.model.memory import require_room_for_population
from jaxdispatch.model.problem import Problem
from jaxdispatch.running.driver import best_of

MOST_EVALUATIONS = 2**31 - 1
"""A run counts its evaluations in 32 bits."""


class Entrant(NamedTuple):
    """An algorithm as it will run: for how long, and at which points of the sweep."""

    name: str
    algorithm: Any
    iterations: int
    budget: int | None
    axes: dict[str, list[float]]

    @property
    def point_count(self) -> int:
        return math.prod(map(len, self.axes.values()))

    @property
    def points(self) -> list[dict[str, float]]:
        combinations = itertools.product(*self.axes.values())
        return [dict(zip(self.axes, values, strict=True)) for values in combinations]


def named(algorithms: Any) -> dict[str, Any]:
    """Names, instances or a dict of them, as instances under distinct names."""
    algorithms = DEFAULT_SET if algorithms is None else algorithms
    if isinstance(algorithms, Mapping):
        pairs = [(str(name), given) for name, given in algorithms.items()]
    else:
        single = isinstance(algorithms, str) or hasattr(algorithms, "bind")
        many = [algorithms] if single or not isinstance(algorithms, Iterable) else algorithms
        pairs = [(_name(given), given) for given in many]
    if not pairs:
        raise InputError("a study needs at least one algorithm")
    found: dict[str, Any] = {}
    for name, given in pairs:
        algorithm = preset(given) if isinstance(given, str) else given
        if isinstance(algorithm, type):
            raise InputError(f"{algorithm.__name__} is a class; pass {algorithm.__name__}()")
        if not hasattr(algorithm, "bind"):
            raise InputError(f"{algorithm!r} is no algorithm: it has no bind(problem)")
        labels = itertools.chain([name], (f"{name} #{n}" for n in itertools.count(2)))
        found[next(label for label in labels if label not in found)] = algorithm
    return found


def with_changes(algorithms: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Set each parameter on the algorithms that have it, and show that in their names."""
    known = dict.fromkeys(
        name for algorithm in algorithms.values() for name in parameters(algorithm)
    )
    for name in changes:
        if name not in known:
            raise unknown("parameter", name, known)
    found = {}
    for label, algorithm in algorithms.items():
        own = {name: value for name, value in changes.items() if name in parameters(algorithm)}
        suffix = ("," if ":" in label else ":") + write_assignments(own, ",") if own else ""
        found[label + suffix] = changed(algorithm, own)
    return found


def _name(given: Any) -> str:
    if isinstance(given, str):
        return given
    own = getattr(given, "name", None)
    return str(own or (repr(given) if is_built_in(given) else type(given).__name__))


def enter(
    algorithms: dict[str, Any],
    problem: Problem,
    population: int | None,
    iterations: int | None,
    evaluations: int | None,
    sweep: Mapping[str, Iterable[float]],
) -> list[Entrant]:
    """Apply the study's sizes and sweep to each algorithm. `problem` carries the handler."""
    if iterations is not None and evaluations is not None:
        raise InputError("give iterations or evaluations, not both")
    axes = _axes(sweep, algorithms.values())
    entrants = []
    for name, algorithm in algorithms.items():
        if population is not None:
            algorithm = changed(algorithm, {"population": whole("population", population, 1)})
        if isinstance(size := getattr(algorithm, "population", None), int):
            require_room_for_population(name, size, problem.size)
        own = {axis: axes[axis] for axis in axes if axis in ("demand", *parameters(algorithm))}
        coefficients = {axis: values for axis, values in own.items() if axis != "demand"}
        # Each end of the sweep is tried, so that a value out of range is refused at once.
        changed(algorithm, {axis: min(values) for axis, values in coefficients.items()})
        highest = changed(algorithm, {axis: max(values) for axis, values in coefficients.items()})
        budget = None
        if evaluations is not None:
            budget = whole("evaluations", evaluations, 1)
            counted = highest if is_built_in(algorithm) else algorithm
            length = _affordable(name, counted, problem, budget)
        elif iterations is not None or hasattr(algorithm, "iterations"):
            length = whole("iterations", algorithm.iterations if iterations is None else iterations)
        else:
            raise InputError(
                f"{name} has no `iterations`; give the study iterations or evaluations"
            )
        if "iterations" in parameters(algorithm):
            algorithm = changed(algorithm, {"iterations": length})
        if is_built_in(algorithm):
            budget = None  # its count is exact
            if algorithm.evaluations(problem, length) > MOST_EVALUATIONS:
                raise InputError(f"{name}: a run may spend at most {MOST_EVALUATIONS} evaluations")
        entrants.append(Entrant(name, algorithm, length, budget, own))
    return entrants


def _axes(
    sweep: Mapping[str, Iterable[float]], algorithms: Iterable[Any]
) -> dict[str, list[float]]:
    known = [item for algorithm in algorithms for item in parameters(algorithm).items()]
    axes = {}
    for axis, values in sweep.items():
        present = [value for name, value in known if name == axis]
        if axis != "demand" and not present:
            raise unknown("coefficient to sweep", axis, dict.fromkeys(["demand", *dict(known)]))
        if any(isinstance(value, int | str) for value in present):
            raise InputError(
                f"{axis} is a size or a choice, which one compilation cannot vary; "
                "list the algorithm once for each value instead"
            )
        values = [finite(f"a value of {axis}", v) for v in np.ravel(np.array(values, dtype=object))]
        if not values:
            raise InputError(f"the sweep over {axis} has no values")
        axes[axis] = list(dict.fromkeys(values))
    return axes


def _affordable(name: str, algorithm: Any, problem: Problem, budget: int) -> int:
    """The most iterations that stay within the budget."""
    if is_built_in(algorithm):
        first = algorithm.evaluations(problem, 0)
        length = (
            bisect_right(range(budget), budget, key=lambda n: algorithm.evaluations(problem, n)) - 1
        )
    else:
        first, each = _measured(algorithm, problem)
        length = (budget - first) // max(each, 1)
    if first > budget:
        raise InputError(f"{name} spends {first} evaluations on its first population alone")
    return length


def _measured(algorithm: Any, problem: Problem) -> tuple[int, int]:
    """What a user's `init` and first `step` spend. The driver stops the count at the budget."""

    @jax.jit
    def counts(problem: Problem, key: jax.Array) -> list[jax.Array]:
        init, step = algorithm.bind(problem)
        state = init(key)
        return [best_of(s).evaluations for s in (state, step(state, key))]

    first, second = map(int, counts(problem, jax.random.key(0)))
    return first, second - first
