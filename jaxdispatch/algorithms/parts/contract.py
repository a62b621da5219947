"""What a study needs of an algorithm."""

from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

from jax import Array

from jaxdispatch.model.problem import Problem

State = Any
"""Any PyTree with a field `best`, which holds the run's `Best`."""

Init = Callable[[Array], State]
Step = Callable[[State, Array], State]


@runtime_checkable
class Algorithm(Protocol):
    """Whatever has `bind` is an algorithm; nothing needs to inherit from this.

    A study also looks for these attributes, if they are there: `name`, which labels it;
    `population` and `iterations`, which the study's options replace; and numbers to sweep.
    """

    def bind(self, problem: Problem) -> tuple[Init, Step]:
        """The pure functions `init(key) -> state` and `step(state, key) -> state`.

        They see the problem as a box (`lower`, `upper`, `size`) and through `evaluate`.
        """
