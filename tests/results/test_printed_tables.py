"""What a printed solution says to a reader who has not seen the manual."""

import cvxpy as cp
import numpy as np

import vblast_opt as vb
from vblast_opt._declaration.declaration import declaration_of
from vblast_opt._results.own_units import own_units
from vblast_opt._results.quantities import objective_quantity

UPLINK = vb.Link.from_budget(2, 2, power_dbm=20, path_loss_db=100, bandwidth_hz=1e7)


def test_a_parameter_or_variable_has_the_unit_of_what_it_is_compared_with():
    total, cap, scaled, both = (cp.Parameter(name=name, value=0.1) for name in ("total", "cap", "scaled", "both"))
    floor = cp.Variable(2, name="floor")
    problem = vb.apra(UPLINK, total)
    problem.subject_to(a=cp.max(problem.power) <= cap, b=floor[0] <= problem.rate[1], c=20 * problem.rate <= scaled)
    problem.subject_to(d=problem.power <= both, e=problem.rate >= both)
    assert own_units(declaration_of(problem)) == {"total": "Mbit/s", "cap": "W", "floor": "Mbit/s"}
    assert objective_quantity(declaration_of(problem.maximize(cp.min(floor)))).unit == "Mbit/s"


def test_a_power_limit_is_printed_in_dbm():
    problem = vb.apa(UPLINK, 30)
    text = str(problem.subject_to(cap=problem.power <= cp.Parameter(name="cap", value=0.0631)).solve())
    assert "18.000 dBm (0.0631 W)" in text
    assert "A power of 1" not in text


def test_the_symbols_of_the_columns_shown_are_explained():
    solution = vb.apa(vb.Link(2, 2, 20, gains_db=[0, -3]), 2).solve()
    assert all(phrase in str(solution) for phrase in ("A power of 1 gives", "δ is the", "0, -3 dB"))
    assert "δ" not in solution.to_text(["power"])


def test_the_uniform_baseline_does_not_price_its_own_definition():
    assert "equal_rates" not in str(vb.uniform(vb.Link(2, 2, 20), 2).solve())


def test_a_rate_on_a_bler_curve_has_no_sensitivity():
    curves = {"rate": np.ones(3), "snr_db": [0, 3, 6], "bler": [1, 1e-3, 1e-4]}
    text = str(vb.max_throughput(vb.Link(1, 2, 10, unit="bit")).restrict_rates([1], bler=curves).solve())
    assert "δ power" in text
    assert "δ rate" not in text
