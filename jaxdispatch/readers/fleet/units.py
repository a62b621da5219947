"""From the rows of a table to units."""

import re
from dataclasses import replace

from jaxdispatch.model.errors import InputError, mention, unknown
from jaxdispatch.model.units import Fuel, Interval, Unit
from jaxdispatch.readers.cells.files import MOST_RANGES, MOST_UNITS
from jaxdispatch.readers.cells.grid import Grid, Row
from jaxdispatch.readers.cells.numbers import is_blank, is_number
from jaxdispatch.readers.fleet.table import REQUIRED, Table, cell, read_table
from jaxdispatch.readers.fleet.zones import parse_zones


def read_units(grid: Grid, abc: str | None = None) -> list[Unit]:
    """The units of a table, in the order of their first rows."""
    table = read_table(grid, abc)
    return [
        _with_rules(table, rows, Unit(name, _fuels(table, name, rows)))
        for name, rows in _rows_by_unit(table).items()
    ]


def amend_units(units: list[Unit], grid: Grid, abc: str | None = None) -> list[Unit]:
    """The units with the cells of a partial table laid over them, matched by name."""
    table = read_table(grid, abc, required=("unit",))
    by_name = {unit.name: unit for unit in units}
    for name, rows in _rows_by_unit(table).items():
        if name not in by_name:
            raise InputError(f"{table.where(rows[0], 'unit')}: {unknown('unit', name, by_name)}")
        unit = by_name[name]
        given = {f for f in Fuel._fields for row in rows if not is_blank(table.text(row, f))}
        if given >= set(REQUIRED):
            unit = replace(unit, fuels=_fuels(table, name, rows))
        elif given and len(unit.fuels) + len(rows) > 2:
            raise InputError(
                f"{grid.where(rows[0])}: unit {name} has several cost segments, so changing its "
                f"limits or costs takes a full row ({', '.join(REQUIRED)}) for each"
            )
        elif given:
            unit = replace(unit, fuels=(_fuel(table, rows[0], unit.fuels[0]),))
        by_name[name] = _with_rules(table, rows, unit)
    return list(by_name.values())


def unit_name(text: str) -> str:
    """A name without the quote that keeps a spreadsheet from computing it, or a needless .0."""
    return re.sub(r"^'(?=[=+@-])|(?<=\d)[.,]0+$" if is_number(text) else r"^'(?=[=+@-])", "", text)


def _rows_by_unit(table: Table) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    name = ""
    for row in table.rows:
        if "unit" not in table.columns:
            name = str(len(groups) + 1)
        elif table.text(row, "unit"):
            name = " ".join(unit_name(table.text(row, "unit")).split())
        elif not name or table.optional(row, "p_min") != table.optional(groups[name][-1], "p_max"):
            # An empty name is a merged cell only where this fuel starts at the last one's end.
            raise InputError(f"{table.where(row, 'unit')}: the unit has no name")
        groups.setdefault(name, []).append(row)
        if len(groups) > MOST_UNITS:
            raise InputError(f"{table.grid.source}: beyond the limit of {MOST_UNITS} units")
    return groups


def _fuels(table: Table, name: str, rows: list[Row]) -> tuple[Fuel, ...]:
    where = table.grid.where(rows[-1])
    if len(rows) > MOST_RANGES:
        raise InputError(f"{where}: unit {name} is beyond the limit of {MOST_RANGES} fuels")
    fuels = sorted(_fuel(table, row) for row in rows)
    if any(fuels[at].p_min < fuels[at - 1].p_max for at in range(1, len(fuels))):
        mention(
            f"{where}: the rows named {name} overlap; they were read as fuels of one unit, "
            "the cheaper one counting. Separate units need separate names"
        )
    return tuple(fuels)


def _fuel(table: Table, row: Row, known: Fuel | None = None) -> Fuel:
    values = {} if known is None else known._asdict()
    for field in Fuel._fields:
        if not is_blank(table.text(row, field)) or (known is None and field in REQUIRED):
            values[field] = table.number(row, field)
    fuel = Fuel(**values)
    if fuel.p_min > fuel.p_max:
        raise InputError(
            f"{table.where(row, 'p_min')}: p_min {fuel.p_min:g} is above p_max {fuel.p_max:g}"
        )
    for field, partner in (("valve_e", "valve_f"), ("valve_f", "valve_e")):
        if values.get(partner) and not values.get(field) and is_blank(table.text(row, field)):
            raise InputError(f"{table.where(row, field)}: {partner} is given without {field}")
    return fuel


def _with_rules(table: Table, rows: list[Row], unit: Unit) -> Unit:
    """Add the ramps and zones, which may stand in any of a unit's rows."""
    ramps: dict[str, float] = {}
    for field in ("p_prev", "ramp_up", "ramp_down"):
        for row in rows:
            value = table.optional(row, field)
            if value is None:
                continue
            if ramps.setdefault(field, value) != value:
                raise InputError(f"{table.where(row, field)}: differs from this unit's row above")
            if field != "p_prev" and value < 0:
                raise InputError(f"{table.where(row, field)}: a ramp limit cannot be negative")
            if "p_prev" not in ramps:
                raise InputError(f"{table.where(row, 'p_prev')}: a ramp limit needs p_prev")
    zones = tuple(dict.fromkeys(zone for row in rows for zone in _zones(table, row)))
    where = table.grid.where(rows[0])
    if len(zones) > MOST_RANGES:
        raise InputError(f"{where}: unit {unit.name} is beyond the limit of {MOST_RANGES} zones")
    unit = replace(unit, zones=zones or unit.zones, **ramps)  # type: ignore[arg-type]
    try:
        unit.bands()
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return unit


def _zones(table: Table, row: Row) -> list[Interval]:
    filled = [column for column in table.zones if not is_blank(cell(row, column))]
    if not filled:
        return []
    texts = [cell(row, column) for column in filled]
    if len(texts) % 2 == 0 and all(is_number(text) and " " not in text for text in texts):
        # A column for each end.
        return parse_zones(" ".join(texts), table.grid.mark, table.grid.where(row, filled[0].title))
    return [
        zone
        for column, text in zip(filled, texts, strict=True)
        for zone in parse_zones(text, table.grid.mark, table.grid.where(row, column.title))
    ]
