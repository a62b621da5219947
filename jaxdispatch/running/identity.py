"""A description of an algorithm that changes whenever its runs would."""

import hashlib
import re
from collections.abc import Collection, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from jaxdispatch.algorithms.parts.swarm import is_built_in, is_ours
from jaxdispatch.constraints.pricing import Handled
from jaxdispatch.core.random import Stream, is_key
from jaxdispatch.core.settings import parameters, settings
from jaxdispatch.model.problem import Problem
from jaxdispatch.running.driver import best_of
from jaxdispatch.running.entrants import Entrant


def describe(entrant: Entrant, constraints: str, without: Collection[str] = ()) -> dict[str, Any]:
    """The entrant as JSON, `without` some parameters."""
    algorithm = entrant.algorithm
    return {
        "name": entrant.name,
        "family": type(algorithm).__qualname__,
        "parameters": {
            name: _plain(value, entrant.iterations if is_built_in(algorithm) else None)
            for name, value in parameters(algorithm).items()
            if name not in without
        },
        "iterations": entrant.iterations,
        "budget": entrant.budget,
        "constraints": getattr(algorithm, "own_handler", None) or constraints,
        "points": entrant.points,
    }


@settings
class _Untouched:
    """Stands in for the handler, which is no part of a user's code."""

    def __call__(self, problem: Problem, candidates: Array, key: Stream, _: Array) -> Handled:
        total = candidates.sum(axis=-1)
        return Handled(candidates, total, total, total)


def code_digest(algorithm: Any, problem: Problem) -> str | None:
    """A hash of what a user's algorithm or schedule computes; None if all of the code is ours."""
    if is_ours(algorithm):
        return None

    def one_step(problem: Problem, key: Array) -> Any:
        init, step = algorithm.bind(problem)
        return best_of(step(init(key), key))

    traced = jax.make_jaxpr(one_step)(problem._replace(handler=_Untouched()), jax.random.key(0))
    return _digest(re.sub(r" at \S+", "", str(traced)).encode(), captured_bytes(traced))


def captured_bytes(traced: ClosedJaxpr) -> bytes:
    """A hash of every array that a traced program has captured, which its text leaves out."""
    found = hashlib.sha256()
    for array in _captured(traced):
        found.update(np.asarray(jax.random.key_data(array) if is_key(array) else array).tobytes())
    return found.digest()


def _captured(part: object) -> Iterator[Any]:
    """The constants at any depth. An inner `jit`, loop or branch keeps its own."""
    if isinstance(part, ClosedJaxpr) and part.jaxpr is not part:
        yield from part.consts
        yield from _captured(part.jaxpr)
    elif isinstance(part, Jaxpr):
        yield from getattr(part, "consts", ())
        for equation in part.eqns:
            yield from _captured([*equation.invars, *equation.params.values()])
        yield from _captured(part.outvars)
    elif isinstance(part, Literal):
        yield part.val
    elif isinstance(part, np.ndarray | Array):
        yield part
    elif isinstance(part, tuple | list):
        for item in part:
            yield from _captured(item)


def _plain(value: object, iterations: int | None) -> object:
    if isinstance(value, bool | int | str | None):
        return value
    if isinstance(value, float) and np.isfinite(value):
        return value
    if isinstance(value, tuple | list):
        return [_plain(part, None) for part in value]
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return _plain(np.asarray(value).tolist(), None)
    if callable(value) and iterations is not None:  # a schedule is known by its values
        at = jnp.asarray(np.linspace(0, iterations, 257).round(), jnp.int32)
        values = " ".join(f"{v:.6g}" for v in np.asarray(jax.vmap(value)(at), dtype=float).ravel())
        return f"{getattr(value, '__name__', 'schedule')} {_digest(values.encode())}"
    return re.sub(r" at 0x\w+", "", repr(value))


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:12]
