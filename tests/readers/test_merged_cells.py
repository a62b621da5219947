import openpyxl
import pytest

import jaxdispatch as jd
from jaxdispatch.model.build import units_of

HEADER = ["unit", "p_min", "p_max", "c0", "c1", "c2", "p_prev", "ramp_up", "ramp_down", "zones"]
ROWS = [[f"G{at}", 1, 100, 1, 4 - at, 0.01, 50] for at in range(3)]


@pytest.fixture
def merged(tmp_path):
    def loaded(rows, cells):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for span, value in cells.items():
            book.active[span.split(":")[0]] = value
            book.active.merge_cells(span)
        book.save(tmp_path / "units.xlsx")
        return jd.load(tmp_path / "units.xlsx", demand=150)

    return loaded


def test_a_merged_ramp_reaches_every_unit(merged):
    # The cheapest unit stops at 70 MW, and the others share 80 MW at λ = 4.3: 65 and 15 MW.
    assert jd.solve(merged([HEADER, *ROWS], {"H2:H4": 20})).cost == pytest.approx(491.5)


def test_a_number_spans_columns_too_and_text_spans_rows(merged):
    units = units_of(merged([HEADER, *ROWS], {"H2:I3": 20, "J3:J4": "40-45"}))
    assert [(unit.ramp_up, unit.ramp_down) for unit in units[:2]] == [(20, 20)] * 2
    assert [unit.zones for unit in units] == [(), ((40, 45),), ((40, 45),)]
    assert units[2].ramp_up == float("inf")


def test_a_merged_name_joins_a_unit_s_fuels(merged):
    fuels = [["A", 0, 50, 0, 1, 0], [None, 50, 100, 0, 2, 0], ["B", 0, 100, 0, 3, 0]]
    problem = merged([HEADER[:6], *fuels], {"A2:A3": "A"})
    assert problem.units == ("A", "B") and problem.cost([80, 70]) == 370


def test_titles_and_tall_or_wide_cells_add_nothing(merged):
    rows = [[], HEADER[:6], ROWS[0][:6], [], ROWS[1][:6]]
    tall = {f"{column}3:{column}4": value for column, value in zip("ABCDE", ROWS[0], strict=False)}
    with pytest.warns(jd.InputWarning, match=r"skipped row 1 \('My fleet'\)$"):
        problem = merged(rows, {"A1:F1": "My fleet", **tall, "F3:G4": 0.01})
    assert problem.units == ("G0", "G1") and problem.cost([100, 50]) == 501 + 176


def test_a_header_over_two_rows(merged):
    header = ["unit", "Limits", None, "c0", "c1", "c2"]
    rows = [header, [None, "Pmin (MW)", "Pmax (MW)"], *(row[:6] for row in ROWS)]
    tall = {f"{column}1:{column}2": name for column, name in zip("ABCDEF", header, strict=True)}
    with pytest.warns(jd.InputWarning, match="skipped row 1"):
        problem = merged(rows, {span: v for span, v in tall.items() if span[0] in "ADEF"})
    assert problem.upper.tolist() == [100] * 3
