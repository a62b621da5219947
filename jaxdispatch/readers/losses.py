"""B coefficients, from a file or from arrays."""

import os
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxdispatch.model.errors import InputError, finite, mention
from jaxdispatch.model.parts import Losses
from jaxdispatch.model.units import Unit
from jaxdispatch.readers.cells.files import LARGEST_NUMBER
from jaxdispatch.readers.cells.grid import Grid, Row, read_grid, split_text
from jaxdispatch.readers.cells.numbers import is_number, plain

# Shares of the output that are lost with every unit at mid range. Real grids lose 1% to 10%, and
# per-unit coefficients taken for MW terms lose a hundred times that.
ABSURD_SHARE, HIGH_SHARE = 0.4, 0.2

_MULTIPLIER = re.compile(r"10 ?\^|[x×*·] ?10|10-\d|\b1[eE][+-]?\d")
_LABEL = re.compile(r"(?i)b[_ ]?(?:ij|i?[0o]{1,2}i?)?\s*[=:]?")


def read_losses(
    source: Any, units: Sequence[Unit], base: float | None, encoding: str | None = None
) -> Losses:
    """Read B, then optionally B0 and B00; per unit on `base` MVA if that is given."""
    if isinstance(source, str | os.PathLike):
        name = str(source)
        b, b0, b00 = _from_grid(read_grid(source, encoding), [unit.name for unit in units])
    else:
        name = "losses"
        b, b0, b00 = _from_arrays(source, len(units))
    if base is not None:
        base = finite("the loss base", base, 1e-6, 1e9)
        b, b00 = b / base, b00 * base
    skew = np.abs(b - b.T)
    if skew.max() > 1e-9 * np.abs(b).max():
        row, column = (int(at) + 1 for at in np.unravel_index(skew.argmax(), b.shape))
        mention(
            f"{name}: B is not symmetric, most at row {row}, column {column}; check for a typing "
            "error. Its symmetric part, which gives the same loss, is used"
        )
    middle = np.array([(unit.fuels[0].p_min + unit.fuels[-1].p_max) / 2 for unit in units])
    share = abs(middle @ b @ middle) / max(np.abs(middle).sum(), 1e-9)
    if base is None and share > HIGH_SHARE:
        message = (
            f"{name}: in MW terms these coefficients lose {share:.0%} of the output, so they look "
            "per unit; give their base with --loss-base 100 (loss_base= in Python), or "
            "--loss-base 1 if they are in MW terms"
        )
        if share > ABSURD_SHARE:
            raise InputError(message)
        mention(message)
    return Losses((b + b.T) / 2, b0, np.float64(b00))


def _from_arrays(source: Any, size: int) -> tuple[np.ndarray, np.ndarray, float]:
    try:
        parts = source if isinstance(source, tuple | list) and np.ndim(source[0]) == 2 else [source]
        arrays = [np.array(part, dtype=float) for part in parts]
    except (TypeError, ValueError, IndexError):
        raise InputError("losses must be a file, a matrix B, or a tuple (B, B0, B00)") from None
    arrays += [np.zeros(size), np.zeros(())][len(arrays) - 1 :]
    shapes = [array.shape for array in arrays]
    if shapes != [(size, size), (size,), ()]:
        raise InputError(
            f"losses: {size} units need B of {size} × {size}, B0 of {size} and one B00, "
            f"not shapes {', '.join(map(str, shapes))}"
        )
    if not all((np.abs(array) <= LARGEST_NUMBER).all() for array in arrays):
        raise InputError("losses: every coefficient must be a finite number, not NaN")
    return arrays[0], arrays[1], float(arrays[2])


def _from_grid(grid: Grid, names: list[str]) -> tuple[np.ndarray, np.ndarray, float]:
    size = len(names)
    if grid.delimiter in (" ", ","):  # MATLAB's brackets and semicolons are no cells
        lines = {row.number: row.line or ",".join(row.cells) for row in grid.rows}
        text = "\n".join(lines.get(number, "") for number in range(1, max(lines) + 1))
        if re.search(r"\[\s*[-−\d.]", text):
            grid = split_text(re.sub(r"[\[\];=,]", " ", text), grid.source)
    rows: list[tuple[Row, list[float]]] = []
    skipped: list[Row] = []
    labels: list[str] = []
    for row in grid.rows:
        filled = [at for at, text in enumerate(row.cells) if text and text != "="]
        texts = [row.cells[at] for at in filled]
        numbers = sum(map(is_number, texts))
        is_header = not rows and size > 1 and _are_unit_labels(texts[-size:], names)
        is_text = not numbers and not {"nan", "inf"} & {text.lower() for text in texts}
        if is_header or is_text or (len(texts) - numbers > 1 and 2 * numbers < len(texts)):
            if _MULTIPLIER.search(plain(" ".join(texts))):
                raise InputError(f"{grid.where(row)}: multiply the coefficients out ({row})")
            skipped.append(row)
            continue
        is_label = not is_number(texts[0]) and (len(texts) > size or _LABEL.fullmatch(texts[0]))
        is_counted = texts[0] in (*names, str(len(rows)), str(len(rows) + 1))
        has_room = len(texts) == size + 1 or (len(texts) == 2 and len(labels) == size + 1)
        if is_label or (is_counted and has_room):
            labels.append(texts[0])
            filled = filled[1:]
        rows.append((row, [grid.number(row, at) for at in range(filled[0], filled[-1] + 1)]))
    if labels[:size] != names and sorted(labels[:size]) == sorted(names):
        raise InputError(f"{grid.source}: the rows must be in the order of the units table")
    grid.mention_skipped(skipped)

    wanted = f"{size} units need a {size} × {size} matrix B, then optionally a row B0, then B00"
    b00 = rows.pop()[1][0] if len(rows) > size + (size == 1) and len(rows[-1][1]) == 1 else 0.0
    for row, values in rows:
        if len(values) != size:
            raise InputError(f"{grid.where(row)}: {len(values)} numbers, but {wanted}")
    if len(rows) not in (size, size + 1):
        raise InputError(f"{grid.source}: {len(rows)} rows of {size} numbers, but {wanted}")
    matrix = np.array([values for _, values in rows])
    return matrix[:size], matrix[size:].sum(axis=0), b00


def _are_unit_labels(texts: list[str], names: list[str]) -> bool:
    """Whether a row is a header: the units' names, or a count from 0 or 1."""
    counts = [[str(at + first) for at in range(len(names))] for first in (0, 1)]
    return texts == names or texts in counts
