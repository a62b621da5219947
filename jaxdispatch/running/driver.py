"""The one driver: `vmap` over runs of a `scan` over iterations.

Run r of a study has the key fold_in(key(seed), r). `init` gets fold_in(that, 0) and iteration t,
counted from 1, gets fold_in(that, t). So a run does not depend on its batch, its device, or
where the chunks end.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from jaxdispatch.constraints.evaluation import Best
from jaxdispatch.core.fast import choose
from jaxdispatch.core.random import fold_in
from jaxdispatch.core.settings import changed
from jaxdispatch.model.errors import InputError
from jaxdispatch.model.problem import Problem

AXIS = "runs"


class Shared(NamedTuple):
    """What all runs have in common. With a `budget`, later evaluations no longer count."""

    algorithm: Any
    problem: Problem
    seed: Any
    budget: Any = None


class Lanes(NamedTuple):
    """What differs along the mapped axis: the run's index, and whatever a sweep varies."""

    run: Any
    problem: dict[str, Any]
    coefficients: dict[str, Any]


class Carry(NamedTuple):
    state: Any
    within_budget: Best | None

    @property
    def best(self) -> Best:
        return best_of(self.state) if self.within_budget is None else self.within_budget


class Snapshot(NamedTuple):
    """What the history keeps of a run's record."""

    fitness: Any
    feasible: Any
    evaluations: Any


@partial(jax.jit, static_argnames="mesh")
def start(shared: Shared, lanes: Lanes, mesh: Mesh | None = None) -> Carry:
    """Every run's first state."""

    def one(shared: Shared, lane: Lanes) -> Carry:
        init, _, key = _bound(shared, lane)
        state = init(fold_in(key, jnp.uint32(0)))
        best = best_of(state)
        carry = Carry(state, None if shared.budget is None else best)
        return jax.tree.map(_strongly_typed, carry)

    return _mapped(one, mesh)(shared, lanes)


@partial(jax.jit, static_argnames="mesh", donate_argnames="carry")
def advance(
    shared: Shared, lanes: Lanes, carry: Carry, spans: Array, mesh: Mesh | None = None
) -> tuple[Carry, Snapshot]:
    """One chunk. Each row (done, until) of `spans` is that many iterations and then a snapshot.

    The spans are traced, so runs of any length share one compilation.
    """

    def one(common: tuple[Shared, Array], own: tuple[Lanes, Carry]) -> tuple[Carry, Snapshot]:
        (shared, spans), (lane, carry) = common, own
        _, step, key = _bound(shared, lane)

        def iterate(done: Array, carry: Carry) -> Carry:
            state = step(carry.state, fold_in(key, done + 1))
            if shared.budget is None:
                return Carry(state, None)
            best = best_of(state)
            return Carry(state, choose(best.evaluations <= shared.budget, best, carry.best))

        def span(carry: Carry, ends: Array) -> tuple[Carry, Snapshot]:
            carry = lax.fori_loop(ends[0], ends[1], iterate, carry)
            best = carry.best
            return carry, Snapshot(best.fitness, best.violation == 0, best.evaluations)

        return lax.scan(span, carry, spans)

    return _mapped(one, mesh)((shared, spans), (lanes, carry))


def _mapped(one: Callable[[Any, Any], Any], mesh: Mesh | None) -> Callable[[Any, Any], Any]:
    """Map over the second argument's first axis, and split that axis among the devices."""
    mapped = jax.vmap(one, in_axes=(None, 0))
    if mesh is None:
        return mapped
    whole, split = PartitionSpec(), PartitionSpec(AXIS)
    return jax.shard_map(
        mapped, mesh=mesh, in_specs=(whole, split), out_specs=split, check_vma=False
    )


def _bound(shared: Shared, lane: Lanes) -> tuple[Any, Any, Array]:
    algorithm = getattr(shared.algorithm, "unwrapped", shared.algorithm)
    init, step = changed(algorithm, lane.coefficients).bind(shared.problem._replace(**lane.problem))
    return init, step, fold_in(jax.random.wrap_key_data(shared.seed, impl="threefry2x32"), lane.run)


def best_of(state: Any) -> Best:
    best = state.get("best") if isinstance(state, Mapping) else getattr(state, "best", None)
    if not isinstance(best, Best):
        raise InputError(
            "an algorithm's state needs a field `best` that holds jd.evaluate(...).best, "
            f"but {type(state).__name__} has none"
        )
    return best


def is_key(leaf: Any) -> bool:
    return isinstance(leaf, Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def plain_array(leaf: Any) -> np.ndarray:
    """A leaf of a state in NumPy, which has no type for JAX's keys."""
    return np.array(jax.random.key_data(leaf) if is_key(leaf) else leaf)


def _strongly_typed(leaf: Any) -> Array:
    """A Python number in a user's state would change its type after the first step."""
    leaf = jnp.asarray(leaf)
    return leaf.astype(leaf.dtype) if getattr(leaf, "weak_type", False) else leaf
