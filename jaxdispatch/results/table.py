"""A table of results that shows itself in a terminal and in a notebook."""

import html
import io
import math
from dataclasses import dataclass
from typing import Any

from jaxdispatch.model.text import printable


@dataclass(frozen=True, repr=False)
class Table:
    """Rows of plain values. `columns` maps each heading to its number format; "" is text."""

    title: str
    columns: dict[str, str]
    rows: list[list[Any]]
    notes: list[str]

    def records(self) -> list[dict[str, Any]]:
        """The rows as dicts at full precision, which `pandas.DataFrame` accepts."""
        return [dict(zip(self.columns, row, strict=True)) for row in self.rows]

    def cells(self) -> list[list[str]]:
        """The rows as they are shown."""
        forms = self.columns.values()
        return [[_shown(v, form) for v, form in zip(row, forms, strict=True)] for row in self.rows]

    def __repr__(self) -> str:
        from rich import box
        from rich.console import Console
        from rich.table import Table as Grid
        from rich.text import Text

        grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        for heading, form in self.columns.items():
            grid.add_column(Text(heading), justify="right" if form else "left", no_wrap=True)
        for row in self.cells():
            grid.add_row(*map(Text, row))
        buffer = io.StringIO()
        Console(file=buffer, width=10_000, color_system=None, force_jupyter=False).print(grid)
        lines = [self.title, *buffer.getvalue().replace("─", "-").splitlines(), *self.notes]
        return "\n".join(printable(line).rstrip() for line in lines)

    def _repr_html_(self) -> str:
        sides = ["right" if form else "left" for form in self.columns.values()]

        def row(tag: str, cells: Any) -> str:
            pairs = zip(sides, map(as_html, cells), strict=True)
            return "".join(
                f'<{tag} style="text-align:{side}">{text}</{tag}>' for side, text in pairs
            )

        body = "".join(f"<tr>{row('td', cells)}</tr>" for cells in self.cells())
        notes = "".join(f"<p><small>{as_html(note)}</small></p>" for note in self.notes)
        return (
            '<div class="table tex2jax_ignore mathjax_ignore">'
            f"<table><caption>{as_html(self.title)}</caption>"
            f"<thead><tr>{row('th', self.columns)}</tr></thead><tbody>{body}</tbody></table>"
            f"{notes}</div>"
        )


def as_html(text: str) -> str:
    """Text for a page. Each dollar sign stands alone, or a notebook would typeset what follows."""
    return html.escape(printable(text)).replace("$", "<span>$</span>")


def _shown(value: Any, form: str) -> str:
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return "-"
    return value if isinstance(value, str) else format(value, form)
