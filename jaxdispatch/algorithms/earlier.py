"""What a preset meant in the version that saved a study, so that the study ends as it began."""

from typing import Any, NamedTuple

from jaxdispatch.algorithms.parts.swarm import built_in_family
from jaxdispatch.core.settings import changed, parameters
from jaxdispatch.model.errors import mention


class Gained(NamedTuple):
    """A parameter whose default is not what the family did before it had that parameter."""

    parameter: str
    before: object
    matters_with: str
    defaults_before: dict[str, object]


GAINED = {
    "DEBQPSO": [Gained("series", "overwrite", "transposons", {"iterations": 666})],
    "QEA": [Gained("not_when", "stalled", "not_rate", {})],
}


def as_saved(name: str, algorithm: Any, saved: dict[str, Any]) -> tuple[Any, set[str]]:
    """The algorithm as a saved study meant it, and the parameters which that study cannot name.

    `saved` has the parameters that it does name. A newer one that is not at its default was set
    on purpose, so it is kept and makes this another study.
    """
    family = built_in_family(algorithm)
    if family is None:
        return algorithm, set()
    now, defaults = parameters(algorithm), parameters(family())
    untouched = {key for key, default in defaults.items() if now[key] == default}
    newer = untouched - set(saved)
    for gained in GAINED.get(family.__name__, ()):
        if gained.parameter in newer:
            then = {
                key: value
                for key, value in gained.defaults_before.items()
                if key in untouched and saved.get(key) == value
            }
            algorithm = changed(algorithm, {gained.parameter: gained.before, **then})
            if now[gained.matters_with]:
                mention(
                    f"this folder was begun when {name} meant {gained.parameter}={gained.before}, "
                    f"and keeps that; a new folder gives {gained.parameter}={now[gained.parameter]}"
                )
    return algorithm, newer
