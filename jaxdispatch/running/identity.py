"""A description of an algorithm that changes whenever its runs would."""

import hashlib
import re
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxdispatch.algorithms.parts.swarm import is_built_in
from jaxdispatch.core.settings import parameters
from jaxdispatch.model.problem import Problem
from jaxdispatch.running.driver import best_of, plain_array
from jaxdispatch.running.entrants import Entrant


def describe(entrant: Entrant, constraints: str) -> dict[str, Any]:
    """The entrant as JSON."""
    algorithm = entrant.algorithm
    return {
        "name": entrant.name,
        "family": type(algorithm).__qualname__,
        "parameters": {
            name: _plain(value, entrant.iterations if is_built_in(algorithm) else None)
            for name, value in parameters(algorithm).items()
        },
        "iterations": entrant.iterations,
        "budget": entrant.budget,
        "constraints": getattr(algorithm, "own_handler", None) or constraints,
        "points": entrant.points,
    }


def program_digest(algorithm: Any, problem: Problem) -> str | None:
    """For a user's algorithm, a hash of what it computes: edited code must not resume old runs."""
    if is_built_in(algorithm):
        return None

    def one_step(problem: Problem, key: jax.Array) -> Any:
        init, step = algorithm.bind(problem)
        return best_of(step(init(key), key))

    traced = jax.make_jaxpr(one_step)(problem, jax.random.key(0))
    text = re.sub(r" at \S+", "", str(traced))
    return _digest(text.encode(), *(plain_array(const).tobytes() for const in traced.consts))


def _plain(value: Any, iterations: int | None) -> Any:
    if isinstance(value, bool | int | str | None) or (
        isinstance(value, float) and np.isfinite(value)
    ):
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
