"""The cells of an xlsx workbook."""

import io
import warnings
import zipfile

from jaxdispatch.model.errors import InputError, mention
from jaxdispatch.readers.cells.files import MOST_BYTES, MOST_CELLS, MOST_ROWS

Rows = list[tuple[int, list[str]]]


def read_workbook(data: bytes, source: str) -> Rows:
    """The numbered rows of the first visible sheet that holds a number."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MOST_BYTES:
                raise InputError(f"{source}: unpacks beyond the limit of {MOST_BYTES >> 20} MB")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles, which do not matter here
            title, sheets, rows = _first_table(data, source)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        raise InputError(f"{source}: not a readable xlsx workbook ({error})") from None
    if sheets > 1:
        mention(f"{source}: read the sheet {title!r} and skipped {sheets - 1} more")
    return rows


def _first_table(data: bytes, source: str) -> tuple[str, int, Rows]:
    import openpyxl

    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
        for computed in (True, False)
    )
    cells_seen = 0
    for sheet, twin in zip(values.worksheets, formulas.worksheets, strict=True):
        if sheet.sheet_state != "visible":
            continue
        sheet.reset_dimensions()
        twin.reset_dimensions()
        rows = []
        for number, pair in enumerate(zip(sheet.rows, twin.values, strict=True), 1):
            cells_seen += len(pair[0])
            if number > MOST_ROWS or cells_seen > MOST_CELLS:
                raise InputError(
                    f"{source}: beyond the limit of {MOST_ROWS} rows or {MOST_CELLS} cells"
                )
            cells = [_text(c.value, c.data_type, typed) for c, typed in zip(*pair, strict=True)]
            if any(cells):
                rows.append((number, cells))
        if any(cell[:1].isdigit() for _, cells in rows for cell in cells):
            return sheet.title, len(values.worksheets), rows
    return "", 0, []


def _text(value: object, kind: str, typed: object) -> str:
    if value is None:
        # A formula that was never computed must not pass for an empty cell.
        return "" if typed is None or kind == "str" else f"an uncomputed formula {typed}"
    if isinstance(value, float) and not value.is_integer():
        return number_text(value)
    return str(int(value) if isinstance(value, float) else value).strip()


def number_text(value: float) -> str:
    """A typed number as text that cannot be taken for one with a thousands mark."""
    text = repr(float(value))
    return text + "0" if text[-4:-3] == "." and "e" not in text else text
