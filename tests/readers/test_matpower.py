import numpy as np
import pytest

import jaxdispatch as jd
from tests.cases import TRIANGLE

LIMITED = "10 30 0 0.1 0 80 0 0 0 0 1 -360 360"
COSTS = "2 0 0 3 0 10 0;\n  2 0 0 3 0 20 0;"


@pytest.fixture
def case(write):
    def loaded(*edits, **options):
        text = TRIANGLE
        for old, new in edits:
            assert old in text
            text = text.replace(old, new)
        return jd.load(write(text, "triangle.m"), **options)

    return loaded


def test_a_binding_line_by_hand(case):
    best = jd.solve(case())
    assert best.status == "optimal" and best.cost == pytest.approx(2100)
    np.testing.assert_allclose(best.dispatch, [90, 60])
    assert best.marginal_price == pytest.approx(
        30
    )  # one more MW takes −1 of unit 1 and +2 of unit 2
    assert jd.solve(case(network=False)).cost == pytest.approx(1500)
    assert jd.solve(case(demand=250)).status == "infeasible"
    (found,) = jd.audit(case(), [150, 0]).violations
    assert (found.kind, found.line, found.by) == ("line", "3 (10-30)", pytest.approx(20))


@pytest.mark.parametrize(
    ("edit", "flow"),
    [
        ((LIMITED, LIMITED), 100),
        # A tap of 2 doubles the reactance, so the two paths are equal.
        ((LIMITED, "10 30 0 0.1 0 80 0 0 2 0 1 -360 360"), 75),
        # A shift of 3° drives 100 MVA × 3° / 0.3 against the line, round the loop.
        ((LIMITED, "10 30 0 0.1 0 80 0 0 0 3 1 -360 360"), 100 - 100 * np.radians(3) / 0.3),
        (("20 30 0 0.1 0 0  0 0 0 0 1", "20 30 0 0.1 0 0  0 0 0 0 0"), 150),
        # 30 of the 150 MW move to a shunt on bus 20, and a third of those take the long way.
        (
            (
                "20 2 0   0 0 0 1 1 0 230 1 1.1 0.9;\n  30 1 150",
                "20 2 0 0 30 0 1 1 0 230 1 1.1 0.9;\n 30 1 120",
            ),
            90,
        ),
        (("10 3 0 ", "10 2 0 "), 100),
    ],
)
def test_flows_by_hand(case, edit, flow):
    problem = case(edit)
    assert problem.demand == 150 and problem.flows([150, 0]) == pytest.approx([flow])


def test_another_demand_scales_the_loads_and_keeps_the_shunts(case):
    problem = case(("20 2 0   0 0 0", "20 2 0 0 30 0"), demand=90)
    assert problem.flows([90, 0]) == pytest.approx([60 * 2 / 3 + 30 / 3])


def test_a_rating_of_0_is_no_limit_but_an_angle_limit_is_one(case):
    assert case((LIMITED, LIMITED.replace("80", "0"))).network is None
    angled = case((LIMITED, f"10 30 0 0.1 0 0 0 0 0 0 1 -360 {np.degrees(0.08)}"))
    assert jd.solve(angled).cost == pytest.approx(2100)


def test_units_keep_their_row_numbers(case):
    gens = ("mpc.gen = [", "mpc.gen = [\n 30 0 0 0 0 1 100 0 500 0;")
    with pytest.warns(jd.InputWarning, match="out of service"):
        problem = case(gens, ("mpc.gencost = [", "mpc.gencost = [\n 2 0 0 4 1 1 1 1;"))
    assert problem.units == ("2", "3") and jd.solve(problem).cost == pytest.approx(2100)


def test_costs(case):
    pieces = "1 0 0 3 50 600 100 1000 150 2000;\n 2 0 0 4 0 0.5 2 7;\n 2 0 0 1 99;\n 2 0 0 1 99;"
    problem = case((COSTS, pieces), ("100 1 200 0;\n];", "100 1 200 -50;\n];"))
    outputs = [[0, -10], [75, 0], [125, 0], [200, 10]]
    np.testing.assert_allclose(
        problem.unit_costs(outputs), [[200, 37], [800, 7], [1500, 7], [3000, 77]]
    )


def test_matlab_s_syntax(case):
    edits = [
        ("mpc", "c"),
        ("10 20 0 0.1", "10, 20, ... it goes on\n 0, 1d-1"),
        ("c.bus_name", "%{\nc.bus(1) = 0;\n%}\nc.bus_name"),
    ]
    assert jd.solve(case(*edits)).cost == pytest.approx(2100)


def test_valve_points_and_zones_can_be_added(case):
    problem = case(amend={"unit": [1], "zones": "70-100", "valve_e": 5, "valve_f": np.pi / 140})
    best = jd.solve(problem)
    np.testing.assert_allclose(best.dispatch, [70, 80])
    assert best.cost == pytest.approx(700 + 5 + 1600)
    with pytest.raises(jd.InputError, match="unknown unit '7'"):
        case(amend={"unit": [7], "zones": "70-100"})


def test_a_study_searches_under_the_lines(case):
    result = jd.study(case(), "qpso", runs=5, iterations=30)[0]
    assert result.feasible.all() and (result.dispatches @ [2 / 3, 1 / 3] <= 80 + 1e-6).all()
    np.testing.assert_allclose(result.costs, 2100, atol=0.01)
    assert not jd.study(case(demand=250), "qpso", runs=5, iterations=30)[0].feasible.any()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (
            ("mpc.bus_name", "mpc.branch(:, 4) = mpc.branch(:, 4) / 2;\nmpc.bus_name"),
            "line 23.*savecase",
        ),
        (("mpc.bus_name", "mpc = scale_load(2, mpc);\nmpc.bus_name"), "no code is run"),
        (("mpc.bus_name", "mpc.baseMVA = 10;\nmpc.bus_name"), "not a first, literal"),
        (("20 0;\n];", "20 0;\n] * 2;"), "no code is run"),
        (("20 0;\n];", "20 0;\n]';"), "no code is run"),
        (("30 1 150", "30 1 300/2"), "row 3, column 3.*no expression"),
        (("30 1 150 0", "30 1 150"), "row 3.*missing"),
        (("'2'", "'1'"), "version"),
        (("function mpc", "function [baseMVA, bus]"), "version 2"),
        (("2 0 0 3 0 10 0", "2 0 0 4 1 0 10 0"), "above quadratic"),
        (("2 0 0 3 0 10 0", "3 0 0 3 0 10 0"), "cost model"),
        (("2 0 0 3 0 10 0", "1 0 0 2 9 9 5 5"), "rising"),
        (("  2 0 0 3 0 10 0;\n", ""), "1 rows for 2 generators"),
        (("mpc.gencost", "mpc.areas"), "no mpc.gencost"),
        (("10 20 0 0.1", "10 21 0 0.1"), "row 1, column 2: this bus"),
        (("10 20 0 0.1", "10 20 0 0"), "reactance of 0"),
        (("0  0 0 0 0 1", "0  0 0 0 0 0"), "separate islands"),
        (("mpc.bus_name", "mpc.dcline = [10 20 1 5];\nmpc.bus_name"), "DC links"),
    ],
)
def test_what_cannot_be_read_exactly_is_refused(case, edit, message):
    with pytest.raises(jd.InputError, match=message):
        case(edit)


@pytest.mark.parametrize(
    ("ends", "limits", "cost"),
    [
        # All of the load is on bus 30, so the flow from 10 to 30 is positive.
        ("10 30", "0 360", 1500),
        ("10 30", "0 0", 1500),
        ("30 10", "0 0", 1500),
        ("30 10", "-360 0", 1500),
        ("30 10", "-400 400", 1500),
        # Line 10-20 carries a third of (unit 1 − unit 2), so these hold unit 1 to 75 MW.
        ("20 10", "0 360", 2250),
        ("20 10", "0 Inf", 2250),
        ("10 20", "-360 0", 2250),
        ("10 20", "-30 0", 2250),
    ],
)
def test_an_angle_limit_of_0_counts_unless_both_are_0(case, ends, limits, cost):
    line = (
        "10 30 0 0.1 0 0 0 0 0 0 1 -360 360"
        if "30" in ends
        else "10 20 0 0.1 0 0  0 0 0 0 1 -360 360"
    )
    unlimited = (LIMITED, "10 30 0 0.1 0 0 0 0 0 0 1 -360 360")
    angled = case(unlimited, (line, f"{ends} 0 0.1 0 0 0 0 0 0 1 {limits}"))
    assert jd.solve(angled).cost == pytest.approx(cost)
