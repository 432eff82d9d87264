"""MATPOWER's features, on two buses joined by a line without resistance, where the optimum can be found by hand."""

import numpy as np
import pytest
from format_samples import written

import psopt
from psopt_problems import acopf

CHEAP, DEAR = "2 0 0 2 10 0 0 0 0 0", "2 0 0 2 30 0 0 0 0 0"


def generator(bus, real=(0, 200), reactive=(-200, 200), curve="0 0 0 0 0 0"):
    return f"{bus} 0 0 {reactive[1]} {reactive[0]} 1 100 1 {real[1]} {real[0]} {curve}"


def solved(folder, generators, costs, second_bus="2 1 100 0 0 0 1 1 0", in_service=1, more="", **settings):
    """The second bus takes 100 MW. Both voltages are 1, and the line's reactance is 0.1."""
    text = f"""
        mpc.baseMVA = 100;
        mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1 1; {second_bus} 230 1 1 1];
        mpc.gen = [{";".join(generators)}];
        mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 {in_service}];
        {f"mpc.gencost = [{';'.join(costs)}];" if costs else ""}
        {more}
    """
    result = psopt.solve(acopf.build(written(folder, "a.m", text), **settings))
    assert result.success
    return result


def test_piecewise_linear_costs(tmp_path):
    result = solved(tmp_path, [generator(1), generator(2)], ["1 0 0 3 0 0 60 600 100 2600", DEAR])
    assert result.objective == pytest.approx(60 * 10 + 40 * 30)
    with pytest.raises(psopt.InputError, match="row 2 is not convex"):
        solved(tmp_path, [generator(1), generator(2)], [DEAR, "1 0 0 3 0 0 60 3000 100 3400"])


def test_reactive_costs(tmp_path):
    """Two generators at the second bus share its 30 MVAr, at the costs Q^2 and 2 Q^2."""
    costs = [CHEAP, CHEAP, "2 0 0 3 1 0 0 0 0 0", "2 0 0 3 2 0 0 0 0 0"]
    result = solved(tmp_path, [generator(2), generator(2)], costs, "2 3 100 30 0 0 1 1 0", in_service=0)
    assert result.objective == pytest.approx(1000 + 20**2 + 2 * 10**2)


@pytest.mark.parametrize("demand", [30, -30])
def test_a_capability_curve(tmp_path, demand):
    """|Q| <= 60 - P / 2, so the only source of the 30 MVAr can make 60 MW."""
    generators = [generator(2, curve="0 100 -60 60 -10 10"), generator(2, reactive=(0, 0))]
    result = solved(tmp_path, generators, [CHEAP, DEAR], f"2 3 100 {demand} 0 0 1 1 0", in_service=0)
    assert result.objective == pytest.approx(60 * 10 + 40 * 30)


def test_a_dispatchable_load_keeps_its_power_factor(tmp_path):
    """It takes 1 MVAr with every 2 MW, and only 10 MVAr are on offer."""
    generators = [generator(2, reactive=(0, 10)), generator(2, real=(-50, 0), reactive=(-25, 0))]
    result = solved(tmp_path, generators, [CHEAP, DEAR], "2 3 100 0 0 0 1 1 0", in_service=0)
    assert result.objective == pytest.approx(120 * 10 - 20 * 30)


def test_each_reference_bus_keeps_its_angle(tmp_path):
    result = solved(tmp_path, [generator(1), generator(2)], [CHEAP, DEAR], "2 3 100 0 0 0 1 1 -3")
    sent = 1000 * np.sin(np.radians(3))
    assert result.objective == pytest.approx(10 * sent + 30 * (100 - sent))


@pytest.mark.parametrize(
    ("link", "cost"),
    [
        ("1 2 1 0 0 0 0 1 1 0 50", 50 * (10 + 2) + (100 - 44) * 30),
        ("2 1 1 0 0 0 0 1 1 -50 0", 50 * 10 + (100 - 49 / 0.9) * 30 - 2 * 49 / 0.9),
        ("1 2 0 0 0 0 0 1 1 0 50", 3000),
    ],
)
def test_a_dc_line(tmp_path, link, cost):
    """It loses 1 MW and a tenth of the flow at its first end, and that flow costs 2."""
    more = f"mpc.dcline = [{link} -9 9 -9 9 1 0.1]; mpc.dclinecost = [2 0 0 2 2 0];"
    result = solved(tmp_path, [generator(1), generator(2)], [CHEAP, DEAR], "2 3 100 0 0 0 1 1 0", 0, more)
    assert result.objective == pytest.approx(cost)


def test_a_case_without_costs(tmp_path):
    arguments = (tmp_path, [generator(1), generator(2)], [], "2 1 100 0 7 0 1 1 0")
    with pytest.raises(psopt.InputError, match="set objective=losses"):
        solved(*arguments)
    assert solved(*arguments, objective="losses").objective == pytest.approx(7)
