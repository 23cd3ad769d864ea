"""Units in values and in expressions: each spelling gives the plain number that Python would be given."""

import math

import numpy as np
import pytest

import vblast_opt as vb
from vblast_opt._files.problem_file import read_problem_file
from vblast_opt._files.reading.values import flag_number

pytestmark = pytest.mark.filterwarnings("error::vblast_opt.VBlastWarning")

BUDGET = "power_dbm = 23\npath_loss_db = 100\nbandwidth_hz = 20e6"
LINK = vb.Link.from_budget(2, 4, power_dbm=23, path_loss_db=100, bandwidth_hz=20e6)


def text(top="total_rate = 100", link=BUDGET, more=""):
    return f'problem = "apra"\n{top}\n[link]\ntx = 2\nrx = 4\n{link}\n{more}'


@pytest.mark.parametrize(
    ("key", "value", "spellings"),
    [
        (
            "total_power",
            0.1,
            "0.1|20 dBm|20dbm|20 dBmW|-10 dBW|−10dBW|100 mW|100mw|100 milliwatts|0.1 Watt|1e5 µW|1e5uW",
        ),
        ("total_power", 1e-4, "-10 dBm|100000 nW|1e-7 kW"),
        ("total_rate", 100, "100 Mbit/s|100Mbps|100 Mb/s|100 mbps|100 MBit/sec|0.1 Gbit/s|1e5 kbps|1e8 bit/s|1e8 bps"),
        ("total_rate", 100, "100 megabits per second"),
        ("bandwidth_hz", 20e6, "2e7|20 MHz|20mhz|20000 kHz|0.02GHz|2e7 Hz|20 megahertz"),
        ("power_dbm", 20, "20|20 dBm|100 mW|0.1W|-10 dBW"),
        ("path_loss_db", 100, "100|100 dB"),
    ],
)
def test_the_usual_spellings(key, value, spellings):
    for typed in spellings.split("|"):
        assert flag_number(key, typed) == pytest.approx(value, rel=1e-14), typed


@pytest.mark.parametrize(
    ("constraint", "bound"),
    [
        ("power <= 21 dBm", 10**-0.9),
        ("power <= -10 dBm", 1e-4),
        ("power <= 1 W - 10 dBm", 0.99),
        ("power <= 23 dBm / 2", 10**-0.7 / 2),
        ("power <= [20, -3] dBm", [0.1, 10**-3.3]),
        ("power <= [20 dBm, 50 mW]", [0.1, 0.05]),
        ("power <= [20 dBm, inf]", [0.1, math.inf]),
        ("power <= dbm(23 - 3)", 0.1),
        ("rate <= 0.06 Gbps", 60),
        ("rate <= 3 bit/s/Hz * 20000 kHz", 60),
        ("rate / 20 MHz <= 3 bps/Hz", 3),
    ],
)
def test_a_unit_in_an_expression(write, constraint, bound):
    source = read_problem_file(write(text(more=f'[constraints]\nown = "{constraint}"')))
    for again in (source, read_problem_file(write(source.text))):
        built = again.declare(again.link)._declaration.constraints["own"]
        np.testing.assert_allclose(built.args[1].value, bound, rtol=1e-14)


def test_a_file_in_units_equals_its_python_twin(write):
    link = 'power_dbm = 23 dBm\npath_loss_db = "100 dB"\nbandwidth_hz = 20 MHz\nunit = "Mbps"'
    more = '[parameters]\ncap = { value = "20.5 dBm", label = "cap" }\n[constraints]\namplifier = "power <= cap"'
    source = read_problem_file(write(text('total_rate = 0.12 Gbit/s\ntotal_power = "220 mW"', link, more)))
    twin = vb.apra(LINK, 120, total_power=0.22)
    expected = twin.subject_to(amplifier=twin.power <= vb.dbm(20.5)).solve(gap=None)
    for again in (source, read_problem_file(write(source.text))):
        solution = again.solve(gap=None)
        assert again.link == LINK
        assert solution.outage == pytest.approx(expected.outage, rel=1e-9)
        assert solution.multipliers["total_power"] == pytest.approx(expected.multipliers["total_power"], rel=1e-6)


def constrained(constraint, link=BUDGET, more=""):
    return text(link=link, more=f'[constraints]\nown = "{constraint}"\n{more}')


REFUSED = {
    "23 dBm is a power in dBm, which needs a link with a budget: give power_dbm": constrained(
        "power <= 23 dBm", "snr_db = 9"
    ),
    "cap is a power in mW, which needs": constrained("power <= cap", "snr_db = 9", "[parameters]\ncap = '5 mW'"),
    r"dbm\(3\) is a power": constrained("power <= dbm(3)", "snr_db = 9"),
    "total_rate: 100 Mbit/s is a data rate in Mbit/s, which needs": text("total_rate = 100 Mbit/s", "snr_db = 9"),
    "total_rate: 4 bit/s/Hz .* counts rates in Mbit/s": text("total_rate = 4 bit/s/Hz"),
    "total_rate: rate is a data rate, but 20 MHz is a bandwidth": text("total_rate = 20 MHz"),
    "power is a power, but 20 MHz is a bandwidth": constrained("power <= 20 MHz"),
    r"sum\(rate\) is a data rate, but 1 W is a power": constrained("sum(rate) <= 1 W"),
    "-3 could be in watts or in decibels": constrained("power <= 23 dBm - 3"),
    "-off could be in watts or in decibels": constrained("power <= 23 dBm - off", more="[parameters]\noff = 3"),
    "already has a unit": constrained("power <= dbm(cap)", more="[parameters]\ncap = '20 dBm'"),
    "20 has no unit": constrained("power <= [20, 23 dBm]"),
    "parameters.cap: the entries are not all of one kind": constrained(
        "power <= cap", more="[parameters]\ncap = [20, '23 dBm']"
    ),
    r"write dbm\(level\)": constrained("power <= tx dBm"),
    "If that is a unit": constrained("rate <= 10 MB/s"),
    "found 'MW'": constrained("power <= 10 MW"),
    "link.power_dbm: .*'23 dB' is a ratio": text(link=BUDGET.replace("23", "23 dB")),
    "link.bandwidth_hz: must be a bandwidth, but '20 Mbps' is a data rate": text(
        link=BUDGET.replace("20e6", "20 Mbps")
    ),
    "link: give snr_db or a budget, not both": text(link=f"{BUDGET}\nsnr_db = 9"),
    "link: path_loss_db is missing": text(link="power_dbm = 23"),
    "a budget's power is power_dbm": text(link="power = 23 dBm"),
}


@pytest.mark.parametrize(("cause", "content"), REFUSED.items(), ids=REFUSED)
def test_a_unit_out_of_place_is_refused(write, cause, content):
    with pytest.raises(vb.InputError, match=cause):
        vb.load_problem(write(content))


def test_a_bare_number_for_a_parameter_given_in_dbm_is_warned_of(write):
    path = write(constrained("power <= cap", more="[parameters]\ncap = { value = '20 dBm', label = 'limit' }"))
    with pytest.warns(vb.VBlastWarning, match="gives cap in dBm, but .* is in W"):
        read_problem_file(path, {"parameters": {"cap": "21"}})
    source = read_problem_file(path, {"parameters": {"cap": "30 dBm"}})
    assert source.declare(source.link).parameters["limit"].value == 1


@pytest.mark.parametrize(
    ("content", "doubt", "meant"),
    [
        (text("total_rate = 100\ntotal_power = {}"), "the power 23 has no unit", ("23", "23 W")),
        (constrained("0 <= sum(power) <= {}"), "the power 21 has no unit", ("21", "21 dBm")),
        (constrained("power <= {}"), "the power 150 has no unit", ("[inf, 150]", "[inf, 0.15]")),
        (constrained("rate <= {}"), r"the rate 6e\+07 has no unit", ("60e6", "60e6 bit/s")),
        (text("total_rate = 1 bit/s", BUDGET.replace("20e6", "{}")), "is only 20 Hz", ("20", "20 MHz")),
    ],
    ids=range(5),
)
def test_a_bare_number_that_looks_meant_in_another_unit_is_warned_of(write, content, doubt, meant):
    doubted, clear = map(content.format, meant)
    with pytest.warns(vb.VBlastWarning, match=doubt):
        vb.load_problem(write(doubted))
    vb.load_problem(write(read_problem_file(write(clear)).text))
