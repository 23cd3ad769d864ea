import dataclasses
import math
import pickle

import numpy as np
import pytest

import vblast_opt as vb

LINK = vb.Link(2, 2, 10)
MEASURED = vb.Link.from_channels(np.random.default_rng(0).standard_normal((500, 2, 4)).view(complex), 10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"link": (2, 2)}, "link must be a Link"),
        ({"power": [1, 1, 1]}, "power must be one number, or one for each of the 2 streams"),
        ({"power": -1}, "power must not be negative"),
        ({"rate": [1, math.nan]}, r"rate\[1\] must be finite"),
        ({"trials": 0}, "trials must be at least 1"),
        ({"trials": 10.5}, "trials must be a whole number"),
        ({"trials": 1e30}, "trials must be at most"),
        ({"trials": "many"}, "trials must be a number"),
        ({"seed": -1}, "seed must not be negative"),
        ({"seed": np.random.default_rng(0)}, "seed must be a number"),
        ({"method": "importanse"}, "Did you mean 'importance'"),
        ({"receiver": "ml"}, "receiver must be one of 'zf', 'mmse'"),
        ({"ordering": True}, "ordering must be one of"),
        ({"allocation": None}, "allocation must be one of"),
        ({"n_jobs": 0}, "n_jobs must not be 0"),
        ({"n_jobs": 1.5}, "n_jobs must be a whole number"),
        ({"progress": "no"}, "progress must be True or False"),
        ({"method": "importance", "ordering": "optimal"}, "needs plain sampling"),
        ({"ordering": "optimal", "allocation": "instantaneous"}, "cannot be combined"),
        ({"link": vb.Link.from_shapes([1, 2], 10), "ordering": "optimal"}, "needs channel matrices"),
        ({"link": MEASURED, "method": "importance"}, "has only samples"),
    ],
)
def test_bad_input_names_the_argument_and_the_rule(arguments, message):
    with pytest.raises(vb.InputError, match=message):
        vb.simulate(**{"link": LINK, "power": 1, "rate": 1} | arguments)


@pytest.fixture(scope="module")
def result():
    return vb.simulate(LINK, [2, 0], [1, 0], 1e4, 0)


def test_a_result_is_immutable_and_survives_pickling(result):
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.trials = 1
    with pytest.raises(ValueError, match="read-only"):
        result.power[0] = 1
    assert pickle.loads(pickle.dumps(result)).interval == result.interval


def test_it_prints_as_a_table(result):
    low, high = result.interval
    row = f"system 2 1 {result.outage:.3e} {low:.3e} to {high:.3e}"
    assert row in [" ".join(line.split()) for line in str(result).splitlines()]
    assert f"10,000 trials, {result.events} in outage" in str(result)
    assert f"<td>{result.outage:.3e}</td>" in result._repr_html_()
    assert "<td>silent</td>" in result._repr_html_()
    assert f"{high:.3e}" in repr(result)


def test_contradicts_checks_its_arguments(result):
    assert result.contradicts(-math.inf)
    assert not result.contradicts(-math.inf, stream=1)
    with pytest.raises(vb.InputError, match="stream must be at most 1"):
        result.contradicts(-1, stream=2)
    with pytest.raises(vb.InputError, match="log_outage must be finite"):
        result.contradicts(math.nan)
    with pytest.raises(vb.InputError, match="natural logarithm"):
        result.contradicts(result.outage)
