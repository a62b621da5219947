"""Tables as LaTeX."""

import re

from jaxdispatch.model.text import printable
from jaxdispatch.results.table import Table

_SPECIAL = {
    **{char: "\\" + char for char in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a row these would be read as arguments of the line break before it.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    **{
        char: f"$\\{name}$"
        for char, name in zip(
            "αβγδελμσφχω×",
            "alpha beta gamma delta epsilon lambda mu sigma phi chi omega times".split(),  # noqa: SIM905
            strict=True,
        )
    },
}


def escaped(text: str) -> str:
    return re.sub("-(?=-)", "-{}", "".join(_SPECIAL.get(char, char) for char in printable(text)))


def latex_table(table: Table) -> str:
    """A `tabular` that needs no package, with the title and notes as comments above it."""
    sides = "".join("r" if form else "l" for form in table.columns.values())
    head, *rows = (
        " & ".join(map(escaped, row)) + r" \\" for row in [table.columns, *table.cells()]
    )
    comments = [f"% {printable(line)}" for line in (table.title, *table.notes)]
    body = [rf"\begin{{tabular}}{{{sides}}}", r"\hline", head, r"\hline", *rows, r"\hline"]
    return "\n".join([*comments, *body, r"\end{tabular}", ""])
