"""The layout of a units table: its header, its data rows, and everything around them."""

import math
import re
from dataclasses import dataclass

import numpy as np

from jaxdispatch.model.errors import InputError, mention
from jaxdispatch.readers.cells.files import MOST_UNITS
from jaxdispatch.readers.cells.grid import Grid, Row
from jaxdispatch.readers.cells.numbers import is_blank, is_number, plain
from jaxdispatch.readers.fleet.columns import header_spans, under_headers
from jaxdispatch.readers.fleet.headers import Column, field_of, read_header
from jaxdispatch.readers.fleet.letters import FIELDS, read_letters

REQUIRED = ("p_min", "p_max", *FIELDS)
TOTAL = re.compile(r"(?i)\W*((grand |sub)?totals?|totale|sum|summe|suma|gesamt|σ|∑)(\b.*|)")


@dataclass(frozen=True)
class Table:
    """The data rows of a units table, and the column of each field."""

    grid: Grid
    rows: list[Row]
    columns: dict[str, Column]
    zones: list[Column]

    def text(self, row: Row, field: str) -> str:
        return cell(row, self.columns[field]) if field in self.columns else ""

    def number(self, row: Row, field: str) -> float:
        column = self.columns[field]
        return self.grid.number(row, column.position, column.title)

    def optional(self, row: Row, field: str) -> float | None:
        return None if is_blank(self.text(row, field)) else self.number(row, field)

    def where(self, row: Row, field: str) -> str:
        return self.grid.where(row, self.columns[field].title if field in self.columns else field)


def cell(row: Row, column: Column) -> str:
    return row.cells[column.position] if column.position < len(row.cells) else ""


def read_table(grid: Grid, abc: str | None, required: tuple[str, ...] = REQUIRED) -> Table:
    """Find the header and the data rows, and mention whatever else the file holds."""
    at = max(range(min(len(grid.rows), 100)), key=lambda at: _known(_titles(grid.rows[at])))
    header, rows = grid.rows[at], grid.rows[at + 1 :]
    titles = _titles(header)
    if _known(titles) < 2:
        raise InputError(
            f"{grid.source}: no header row found; name the columns unit, {', '.join(REQUIRED)}"
        )
    _refuse_too_many(grid, titles, rows)
    if header.line:
        rows = under_headers(grid, header, rows)
    if rows and _continues_header(rows[0], len(titles)):
        below = rows.pop(0).cells
        titles += [""] * (len(below) - len(titles))
        titles[: len(below)] = map(_joined, titles, below)
    columns, zones = read_header(titles, grid.where(header))
    if "d" in columns and "valve_e" in columns and "valve_f" not in columns:
        columns["valve_e"], columns["valve_f"] = columns.pop("d"), columns["valve_e"]
        mention(f"{grid.source}: read d as the valve amplitude and e as the valve frequency")
    letters = [] if set(FIELDS) <= set(columns) or not set("abc") <= set(columns) else list("abc")
    missing = [f for f in required if f not in columns and not (letters and f in FIELDS)]
    if not letters and set("abc") & set(columns) and set(FIELDS) <= set(missing):
        missing = [f for f in (*required[:2], *"abc") if f not in columns]
    if missing:
        raise InputError(
            f"{grid.where(header)}: no column for {', '.join(missing)} among "
            f"{', '.join(repr(title) for title in titles[:30] if title)}"
        )
    if letters and set(FIELDS) & set(columns):
        raise InputError(f"{grid.where(header)}: give the costs as a, b, c or by name, not both")
    columns = {f: c for f, c in columns.items() if len(f) > 1 or f in letters}

    table = _data_rows(Table(grid, rows, columns, zones), grid.rows[:at], header)
    _check_unused(table, titles)
    if letters:
        values = np.array([[table.number(row, f) for row in table.rows] for f in letters])
        p_max = np.array([table.optional(row, "p_max") or 1.0 for row in table.rows])
        found = [columns.pop(letter) for letter in letters]
        columns.update(
            zip(read_letters(found, values, p_max, abc, grid.source), found, strict=True)
        )
    return table


def _refuse_too_many(grid: Grid, titles: list[str], rows: list[Row]) -> None:
    """A quick count, before any cell is parsed. It leaves room for notes and totals."""
    at = next((at for at, title in enumerate(titles) if field_of(title) == "unit"), None)
    names = rows if at is None else {tuple(row.cells[at : at + 1]) for row in rows}
    if len(names) > 2 * MOST_UNITS:
        raise InputError(f"{grid.source}: beyond the limit of {MOST_UNITS} units")


def _titles(row: Row) -> list[str]:
    if row.line:
        return [row.line[start:end].strip('"') for start, end in header_spans(row.line)]
    return list(row.cells)


def _known(titles: list[str]) -> int:
    return len({field_of(title) for title in titles[:200]} - {None})


def _continues_header(row: Row, width: int) -> bool:
    """Whether a row holds units of measure or the zones' numbers, under the headers."""
    if any(map(is_number, row.cells)) or (row.line and len(row.cells) != width):
        return False
    return any(re.search(r"(?i)[kmg]w\b|\$|zone|p\.u", text) for text in row.cells[1:])


def _joined(title: str, below: str) -> str:
    if field_of(below) and not field_of(title):
        return below
    return f"{title} ({below})" if below and not field_of(below) else title


def _data_rows(table: Table, skipped: list[Row], header: Row) -> Table:
    """Leave out notes, repeated headers and totals."""
    rows: list[Row] = []
    for row in table.rows:
        filled = [text for text in row.cells if not is_blank(text)]
        label = plain(filled[0]) if filled else ""
        numbers = sum(is_number(text) for text in filled)
        is_note = label.startswith(("#", "%", "//")) and not re.fullmatch(r"#\d+", label)
        if row.line:
            is_note |= not re.search(r"\d-\d", row.line) and 2 * numbers < len(filled) - 1
        else:
            is_note |= len(filled) <= 1 and not numbers
        # "Total Energies" with costs of its own is a unit.
        total = TOTAL.fullmatch(label)
        is_total = total and (not total[3].strip(" :") or numbers < 5)
        (skipped if is_note or is_total or row.cells == header.cells else rows).append(row)
    if len(rows) > 2 and _adds_up(table, rows[:-1], rows[-1]):
        skipped.append(rows.pop())
    table.grid.mention_skipped(skipped)
    if not rows:
        raise InputError(f"{table.grid.where(header)}: no units follow the header")
    return Table(table.grid, rows, table.columns, table.zones)


def _adds_up(table: Table, rows: list[Row], last: Row) -> bool:
    """Whether the last row is a total under another name: every number in it is a sum."""
    fields = [f for f in table.columns if f != "unit" and is_number(table.text(last, f))]
    return "p_max" in fields and all(
        all(is_number(table.text(row, field)) for row in rows)
        and math.isclose(sum(table.number(row, field) for row in rows), table.number(last, field))
        for field in fields
    )


def _check_unused(table: Table, titles: list[str]) -> None:
    """Mention the columns that were not used, and refuse cells beyond the last header."""
    used = {column.position for column in [*table.columns.values(), *table.zones]}
    width = max(position for position, title in enumerate(titles) if title or position in used) + 1
    unused = set()
    for row in table.rows:
        for position, text in enumerate(row.cells):
            if position in used or is_blank(text):
                continue
            if position >= width and re.search(r"\d", text):
                raise InputError(
                    f"{table.grid.where(row, position + 1)}: {text[:40]!r} stands under no header; "
                    "a decimal comma or an unquoted comma may have shifted this row"
                )
            unused.add(position)
    names = [
        repr(titles[p]) if p < width and titles[p] else f"number {p + 1}" for p in sorted(unused)
    ]
    if names:
        mention(f"{table.grid.source}: ignored the unknown column {', '.join(names[:30])}")
