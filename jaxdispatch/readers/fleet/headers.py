"""What the columns of a units table mean."""

import re
from typing import NamedTuple

from jaxdispatch.model.errors import InputError
from jaxdispatch.readers.cells.numbers import plain

_NAMES = {
    "unit": "unit units unitno unitnumber unitid unitname id name no number gen genno generator "
    "generators generatorno generatingunit generatorunit thermalunit plant i # g",
    "p_min": "pmin pimin pmini pgmin pgimin min minimum minp minoutput minimumoutput minpower "
    "lower",
    "p_max": "pmax pimax pmaxi pgmax pgimax max maximum maxp maxoutput maximumoutput maxpower "
    "upper",
    "cost_const": "costconst costconstant const constant noload noloadcost fixedcost c0 a0",
    "cost_linear": "costlinear linear linearcost c1 a1",
    "cost_quad": "costquad costquadratic quad quadratic quadraticcost c2 a2",
    "a": "a ai alpha alphai α αi",
    "b": "b bi beta betai β βi",
    "c": "c ci gamma gammai γ γi",
    "d": "d di",
    "valve_e": "valvee e ei",
    "valve_f": "valvef f fi",
    "p_prev": "pprev p0 pi0 p0i po pio pinit pinitial pprevious previousoutput initialoutput",
    "ramp_up": "rampup ur uri ru rui upramp rampuprate rampuplimit upramplimit",
    "ramp_down": "rampdown dr dri rd rdi downramp rampdownrate rampdownlimit downramplimit",
    "fuel": "fuel fueltype fuelno",
}
_FIELD = {alias: field for field, aliases in _NAMES.items() for alias in aliases.split()}
_LOOKALIKES = str.maketrans("асеіор", "aceiop")  # Cyrillic, as text recognition leaves it
_ZONES = re.compile(r"(prohibited)?(operating)?(zones?|pozs?|pz)\d*(zone\d*)?")
_BRACKETED = re.compile(
    r"[(\[].*[)\]]|[ ,/_](?:in )?(?:[kMG]W|\$|rad).*", re.IGNORECASE | re.DOTALL
)
_OTHER_SCALE = re.compile(
    r"(?<![a-z])(?:[kg]wh?|w|p\.?u\.?|per unit|deg(?:rees?)?|cents?)(?![a-z])"
    r"|[%¢°]|/ ?min|k[$€]|10|\de[+-]?\d",
    re.IGNORECASE,
)


class Column(NamedTuple):
    """A column's place, its header as printed, and the unit of measure in that header."""

    position: int
    title: str
    measure: str

    @property
    def power(self) -> int | None:
        """The power of P that a cost coefficient with this unit of measure multiplies."""
        measure = re.sub(r"[\s^{}()*]", "", self.measure.lower())
        if re.search(r"mwh?2", measure) or measure.count("mw") == 2:
            return 2
        if "mw" in measure:
            return 1
        return 0 if re.search(r"[$€£₹]|/h|usd|rs|eur", measure) else None


def field_of(title: str) -> str | None:
    """The field that a header names, in any letter case and with any unit of measure."""
    for name in (plain(title[:200]), _BRACKETED.sub("", plain(title[:200]))):
        key = re.sub(r"\\(?:rm|text|mathrm)|[^\w#]|_", "", name.lower()).translate(_LOOKALIKES)
        if _ZONES.fullmatch(key):
            return "zones"
        if key in _FIELD:
            return _FIELD[key]
    return None


def refuse_other_scale(title: str, where: str) -> None:
    """Refuse a header whose unit of measure is not the one that its numbers would be read in."""
    measure = _BRACKETED.search(plain(title[:200]))
    if measure and _OTHER_SCALE.search(measure[0]):
        raise InputError(
            f"{where}: convert this column to plain MW, $ and radians, with no multiplier, "
            "and ramps to MW per dispatch period"
        )


def read_header(titles: list[str], where: str) -> tuple[dict[str, Column], list[Column]]:
    """The columns by field, and apart from them the zone columns."""
    columns: dict[str, Column] = {}
    zones: list[Column] = []
    for position, title in enumerate(titles):
        bracket = _BRACKETED.search(plain(title[:200]))
        field = field_of(title)
        column = Column(position, title or str(position + 1), bracket[0] if bracket else "")
        if field not in (None, "unit", "fuel"):
            refuse_other_scale(title, f"{where}, column {title}")
        if field == "zones" or (not title and zones and zones[-1].position == position - 1):
            zones.append(column)
        elif field == "unit" and field in columns:
            continue  # a number and a name: the first is the id, the other is mentioned as unused
        elif field in columns:
            raise InputError(
                f"{where}: the columns {columns[field].title!r} and {title!r} both mean {field}; "
                "give each once, with one row for each unit"
            )
        elif field is not None:
            columns[field] = column
    return columns, zones
