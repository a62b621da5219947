"""From a name, a file or a table to a problem."""

import os
from pathlib import Path
from typing import Any

from jaxdispatch.model.build import build_problem
from jaxdispatch.model.errors import InputError, unknown
from jaxdispatch.model.problem import Problem
from jaxdispatch.model.text import encodable
from jaxdispatch.readers.cells.grid import Grid, read_grid
from jaxdispatch.readers.cells.memory import grid_of
from jaxdispatch.readers.fleet.units import amend_units, read_units
from jaxdispatch.readers.losses import read_losses
from jaxdispatch.readers.matpower.case import read_case
from jaxdispatch.systems.catalogue import FOLDER, SYSTEMS


def load(
    system: Any,
    *,
    demand: float | None = None,
    losses: Any = None,
    loss_base: float | None = None,
    amend: Any = None,
    network: bool = True,
    abc: str | None = None,
    encoding: str | None = None,
) -> Problem:
    """Read a system.

    Args:
        system: a bundled name; a table file; a MATPOWER `.m` case; or a dict of arrays, a list
            of dicts or a DataFrame with a table's columns.
        demand: in MW. A table needs it; a bundled system and a case have their own.
        losses: a file of B coefficients, a matrix B, or a tuple (B, B0, B00).
        loss_base: the MVA base, if `losses` is per unit.
        amend: a table whose cells replace or add to those of the units that it names.
        network: False ignores a case's lines.
        abc: "quadratic-first" or "constant-first", for cost columns named a, b, c.
        encoding: the code page of text files that are not Unicode.

    >>> fleet = {"p_min": [0, 0], "p_max": [90, 80], "cost_const": 0,
    ...          "cost_linear": [8, 9], "cost_quad": 0.01}
    >>> float(load(fleet, demand=100).cost([60, 40]))
    892.0
    """
    if loss_base is not None and losses is None:
        raise InputError("a loss base needs loss coefficients to apply to (--losses)")
    name, caveat, flows, own_demand = "table", "", None, None
    lines: list[str] = []
    if isinstance(system, str) and system.lower() in SYSTEMS and not os.path.isfile(system):
        name = system.lower()
        caveat, own_demand = SYSTEMS[name].caveat, SYSTEMS[name].demand
        units = read_units(read_grid(FOLDER / name / "units.csv"))
        if losses is None and (FOLDER / name / "losses.csv").exists():
            losses = FOLDER / name / "losses.csv"
    elif not isinstance(system, str | os.PathLike):
        units = read_units(grid_of(system), abc)
    elif (path := Path(system)).suffix.lower() == ".m":
        name = encodable(path.stem)
        units, own_demand, flows, lines = read_case(path, network, encoding)
    elif not os.path.exists(path) and not path.suffix and len(path.parts) <= 1:
        raise unknown("system", str(system), SYSTEMS)
    else:
        name = encodable(path.stem)
        units = read_units(read_grid(path, encoding), abc)
    if amend is not None:
        units = amend_units(units, _grid(amend, encoding), abc)
    coefficients = None if losses is None else read_losses(losses, units, loss_base, encoding)
    demand = own_demand if demand is None else demand
    if demand is None:
        raise InputError("a table has no demand of its own: give --demand MW (demand= in Python)")
    return build_problem(units, demand, coefficients, flows, name=name, caveat=caveat, lines=lines)


def _grid(table: Any, encoding: str | None) -> Grid:
    return read_grid(table, encoding) if isinstance(table, str | os.PathLike) else grid_of(table)
