"""Choices that one compiled program can switch between, so that presets share that program."""

import dataclasses
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from jaxdispatch.core.forms import by_form

T = TypeVar("T")


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class _Fixed:
    """A name or a function, which cannot be traced."""

    value: object


class Switch(NamedTuple):
    """Stands in a field for the option at a traced `index`."""

    index: ArrayLike  # type: ignore[assignment]
    options: tuple[object, ...]


def options_of(field: object) -> list[Any]:
    """The values that a field may have in this program."""
    options = field.options if isinstance(field, Switch) else (field,)
    return [option.value if isinstance(option, _Fixed) else option for option in options]


def for_option(field: object, compute: Callable[[Any], T]) -> T:
    """`compute` of the field's value."""
    branches = [partial(compute, option) for option in options_of(field)]
    if not isinstance(field, Switch):
        return branches[0]()

    def all_and_keep_one() -> T:  # a GPU would have to ask the host which branch to take
        results = [branch() for branch in branches]
        return jax.tree.map(lambda *leaves: lax.select_n(field.index, *leaves), *results)

    return by_form(cpu=lambda: lax.switch(field.index, branches), gpu=all_and_keep_one)


def made_alike(algorithms: Sequence[T]) -> list[T]:
    """The same settings, with a switch wherever that lets several share a program."""
    families: dict[Hashable, list[int]] = {}
    for at, algorithm in enumerate(algorithms):
        rest = jax.tree.structure(_with(algorithm, dict.fromkeys(_switchable(algorithm))))
        families.setdefault(rest, []).append(at)
    alike = list(algorithms)
    for members in families.values():
        for name in _switchable(algorithms[members[0]]):
            switches = _switches([getattr(algorithms[at], name) for at in members])
            for at, switch in zip(members, switches, strict=True):
                alike[at] = _with(alike[at], {name: switch})
    return alike


def _switches(values: list[object]) -> list[object]:
    """Values of one structure, such as two numbers, need no switch: they are traced anyway."""
    options = [_Fixed(v) if isinstance(v, str) or callable(v) else v for v in values]
    kinds = [str(jax.tree.structure(option)) for option in options]
    examples = dict(sorted(zip(kinds, options, strict=True), key=lambda pair: pair[0]))
    if len(examples) == 1:
        return values
    return [
        Switch(np.int32(list(examples).index(kind)), tuple({**examples, kind: option}.values()))
        for kind, option in zip(kinds, options, strict=True)
    ]


def _switchable(algorithm: Any) -> list[str]:
    return [f.name for f in dataclasses.fields(algorithm) if f.metadata.get("switchable")]


def _with(algorithm: T, values: dict[str, object]) -> T:
    """A copy with values that its checks would not know."""
    copy = object.__new__(type(algorithm))
    vars(copy).update(vars(algorithm), **values)
    return copy
