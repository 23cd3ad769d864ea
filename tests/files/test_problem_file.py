"""Problem files: each means what its Python twin does, however it was typed and saved."""

import pickle
import tomllib
import warnings

import cvxpy as cp
import numpy as np
import pytest
import scipy.io
import tomli_w
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import vblast_opt as vb
from vblast_opt._files.problem_file import read_problem_file

pytestmark = pytest.mark.filterwarnings("error::vblast_opt.VBlastWarning")

CLEAN = """\
problem = "apra"
total_rate = 8
model = "exact"

[link]
tx = 4
rx = 4
snr_db = 20
unit = "bit"
gains_db = [0, -1.5, -3, 0]

[constraints]
amplifier = "0.1 <= power <= 1.5"
heat = "sum(power^2) <= 5"
control = "rate[0] >= 0.5"
"""


def edited(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16, big end, no mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "CRLF": edited("\n", "\r\n"),
    "CR": edited("\n", "\r"),
    "code page in a comment": ("# débit à 20 °C – “été”\n" + CLEAN).encode("cp1252"),
    "code fence": f"```toml\n{CLEAN}```",
    "version": "Version = 1\n" + CLEAN,
    "keys in capitals": edited("[link]\ntx", "[LINK]\nTx").replace("snr_db", "SNR_dB").replace("apra", "APRA"),
    "keys with hyphens and spaces": edited("total_rate", "Total rate").replace("snr_db", "snr-db"),
    "quoted numbers": edited("tx = 4", 'tx = "4"').replace("= 8", '= " 8.0 "').replace("-1.5", '"-1.5 dB"'),
    "20 dB": edited("= 20", '= "20 dB"'),
    "20dB, bare": edited("= 20", "= 20dB  # at one antenna"),
    "unit with the rate": edited("= 8", '= "8 bit/s/Hz"'),
    "unit only with the rate": edited("= 8", '= "8 bps/Hz"').replace('unit = "bit"\n', ""),
    "unit spelled out": edited('"bit"', '"Bits/s/Hz"'),
    "signs": edited("<=", "≤").replace(">=", "≥").replace("^2", "²"),
    "Python's power": edited("^", "**"),
    "Unicode minus": edited("-", "−"),
    "no-break spaces": edited(" ", "\u00a0"),
    "curly quotes": edited('"apra"', "“apra”").replace('"rate[0] >= 0.5"', "„rate[0] >= 0.5“"),
    "no quotes": edited('"', ""),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_a_file_as_people_save_it_reads_as_the_clean_one(write, content):
    source = read_problem_file(write(content))
    assert tomllib.loads(source.text.replace('"8 bit/s/Hz"', "8")) == {"version": 1, **tomllib.loads(CLEAN)}
    assert source.link == vb.Link(4, 4, 20, unit="bit", gains_db=[0, -1.5, -3, 0])


REFUSED = {
    "total_rate: 8,5 looks like a decimal comma": edited("= 8", '= "8,5"'),
    "link.snr_db: '20,5' has a decimal comma": edited("= 20", "= 20,5"),
    "gains_db: .* decimal comma": edited("0, -1.5, -3, 0", "-1,5, -3,5"),
    "constraints.control: 0,5 looks like a decimal comma": edited("0.5", "0,5"),
    "total_rate: 8 nat/s/Hz disagrees with the link's unit": edited("= 8", '= "8 nat/s/Hz"'),
    "total_rate is in bits, and constraints.control is in nats": edited("= 8", "= 8 bits").replace("0.5", "0.5 nat"),
    "link.snr_db: must be a plain number, not '20 dBm'": edited("= 20", '= "20 dBm"'),
    "link.snr_db: 10000 looks like a linear ratio, which would be 40 dB": edited("= 20", "= 10000"),
    "link.snr_db: .*finite": edited("= 20", "= nan"),
    "link: snr_db is missing; give it, or a budget": edited("snr_db = 20\n", ""),
    "link.tx is missing": edited("tx = 4\n", ""),
    "link.tx: .*whole number": edited("tx = 4", "tx = 3.5"),
    "link.tx: .*number, not True": edited("tx = 4", "tx = true"),
    "link: rx must be at least tx": edited("rx = 4", "rx = 3"),
    "link: tx must be at most": edited("tx = 4", "tx = 1e9"),
    "link: block does not apply .* goes with profile": edited("tx = 4", "tx = 4\nblock = 4"),
    "link: rician_k does not apply to a link given by shapes": edited("tx = 4", "shapes = [1, 2]\nrician_k = 1"),
    "link: give block for an equaliser, or .* subcarriers": edited("tx = 4", "profile_db = [0, -3]"),
    "link.receiver: .*Did you mean 'mmse'": edited("tx = 4", "tx = 4\nreceiver = 'mse'"),
    "bler needs a rate_table": "bler = 'curves.csv'\n" + CLEAN,
    "no key 'curves'": "curves = 1\n" + CLEAN,
    r"move pilots to the \[link\]": CLEAN + "pilots = 2\n",
    "link: tx = 4 disagrees with shapes": edited("gains_db = [0, -1.5, -3, 0]", "shapes = [1, 2]"),
    "no key 'snr'. Did you mean 'snr_db'": edited("snr_db", "snr"),
    "no key 'constraint'. Did you mean 'constraints'": edited("[constraints]", "[constraint]"),
    "'tx' and 'TX' are the same key": edited("tx = 4", "tx = 4\nTX = 2"),
    "line 17, `heat = .*given twice": CLEAN + '\nheat = "power <= 3"\n',
    "move model to the top": edited('model = "exact"\n', "") + 'model = "approx"\n',
    r"move gap_db to the \[link\]": CLEAN + "gap_db = 2\n",
    r"gap_db belongs in the \[link\]": "gap_db = 2\n" + CLEAN,
    "max_outage does not apply to apra": "max_outage = 1e-3\n" + CLEAN,
    "power does not apply to apra": "power = 1\n" + CLEAN,
    "total_rate does not apply to a custom problem": edited('problem = "apra"', 'minimize = "outage"'),
    "nothing to solve": edited('problem = "apra"\ntotal_rate = 8', ""),
    "not both": 'minimize = "outage"\nmaximise = "sum(rate)"\n' + CLEAN,
    "problem: .*Did you mean 'apra'": edited("apra", "aprra"),
    "total_rate must not be negative": edited("= 8", "= -8"),
    "constraints.control: .*indices start at 0": edited("rate[0]", "rate[4]"),
    "constraints.heat: .*convex": edited("<= 5", ">= 5"),
    "constraints.heat: 9\\^9\\^9 is too large": edited("<= 5", "<= 9**9**9"),
    "constraints.heat: must be a comparison": edited('"sum(power^2) <= 5"', "5"),
    "already has a constraint named 'total_power'": edited("heat", "total_power"),
    "already has a constraint named 'amplifier_upper'": edited("heat", "amplifier_upper"),
    "parameters.outage: a name is": CLEAN + "[parameters]\noutage = 1\n",
    "a is declared in both": CLEAN + "[parameters]\na = 1\n[variables]\na = {}\n",
    "variables.a must be": CLEAN + "[variables]\na = 1\n",
    r"\[variables.a\] has no key 'integer'": CLEAN + "[variables]\na = {integer = true}\n",
    "variables.a: .*entries in all": edited("<= 5", "<= a") + "[variables]\na = {size = [99999, 99999]}\n",
    "rate_table: .*Did you mean 'nr": 'rate_table = "nr4"\n' + CLEAN,
    "version 2.*update vblast-opt": "version = 2\nnew_key = 1\n" + CLEAN,
    "constraints.d.bit holds characters of an unknown code page": edited("heat", '"débit"').encode("cp1252"),
    "line 5, `.link`: this is not valid TOML": edited("[link]", "[link"),
    "larger than the limit": CLEAN + "#" * 2**20,
    "the file is nested too deeply": "a = " + "[" * 100_000,
    "is nested too deeply": "a" + ".a" * 400_000 + " = 1",
    "thousands of digits": "total_rate = " + "9" * 100_000,
    "link.tx: must be a plain number": edited("tx = 4", f"tx = '{'9' * 500_000}x'"),
    "together have more than 100000 characters": f"rate_table = {[1] * 200_000}\n" + CLEAN,
    "the file is empty": "\ufeff\n",
    "not a text file": b"\x93NUMPY\x01\x00v\x00{}",
    "cut short": CLEAN.encode("utf-16")[:-1],
}


@pytest.mark.parametrize(("cause", "content"), REFUSED.items(), ids=REFUSED)
def test_a_refusal_names_the_file_the_key_and_the_cause(write, cause, content):
    with pytest.raises(vb.InputError, match=f"problem.toml: .*{cause}"):
        vb.load_problem(write(content))


def test_what_is_not_a_file_is_refused(tmp_path):
    for path, cause in [(tmp_path / "no.toml", "No such file"), (tmp_path, "cannot be read"), (3, "not int")]:
        with pytest.raises(vb.InputError, match=cause):
            vb.load_problem(path)


def test_an_snr_that_looks_linear_gets_a_warning_unless_it_says_db(write):
    with pytest.warns(vb.VBlastWarning, match="linear ratio, which would be 20 dB"):
        source = read_problem_file(write(edited("= 20", "= 100")))
    assert read_problem_file(write(source.text)).link.snr_db == 100


def test_a_parameter_that_nothing_uses_gets_a_warning(write):
    with pytest.warns(vb.VBlastWarning, match="parameters.cap is declared, but no expression uses it"):
        vb.load_problem(write(CLEAN + "[parameters]\ncap = 2\n"))


CUSTOM = """
rate = [1, 1.5, "2 * share"]
minimize = "weights @ power + price * peak"
model = "approx"
[link]
tx = 3
rx = 5
snr_db = 15
[constants]
weights = [1, 2, 3]
[parameters]
price = 0.5
share = 1
[variables]
peak = { nonneg = true }
[constraints]
peak = "power <= peak"
system = "outage <= 0.1 %"
urgent = "stream_outage[2] <= 10^-6"
"""


def test_a_problem_from_scratch_equals_its_python_twin(write):
    source = pickle.loads(pickle.dumps(read_problem_file(write(CUSTOM))))
    for overrides, price, last_rate in [({}, 0.5, 2), ({"price": np.float64(4), "share": 0.5}, 4, 1)]:
        twin, peak = vb.Problem(vb.Link(3, 5, 15), rate=[1, 1.5, last_rate], model="approx"), cp.Variable()
        twin.minimize(np.array([1, 2, 3]) @ twin.power + price * peak)
        twin.subject_to(peak=twin.power <= peak, system=twin.outage <= 1e-3, urgent=twin.stream_outage[2] <= 1e-6)
        solution, expected = source.declare(source.link, **overrides).solve(), twin.solve()
        assert solution.objective == pytest.approx(expected.objective, rel=1e-7)
        assert solution.multipliers["system"] == pytest.approx(expected.multipliers["system"], rel=1e-5)
        assert solution.variables["peak"] == pytest.approx(expected.power.max(), rel=1e-6)
        assert solution.parameters["price"] == price
    with pytest.raises(vb.InputError, match="Did you mean 'price'"):
        source.declare(source.link, prize=1)


def test_an_override_replaces_the_other_way_to_give_the_rate(gallery):
    source = read_problem_file(gallery / "ara.toml")
    solution = source.declare(vb.Link(2, 2, 30), multiplexing_gain=0.5).solve()
    assert solution.rate.sum() == pytest.approx(0.5 * np.log(1001))


@pytest.mark.parametrize(
    ("keys", "link"),
    [
        ("tx = 2\nrx = 3\ngap_db = '2 dB'\norder = [1, 0]", lambda: vb.Link(2, 3, 9, gap_db=2, order=[1, 0])),
        (
            "tx = 2\nrx = 2\nrician_k = '10 dB'\nrx_correlation = 0.3",
            lambda: vb.Link(2, 2, 9, rician_k=10, rx_correlation=0.3),
        ),
        (
            "tx = 2\nrx = 2\ntx_correlation = [[1, '0.3+0.4j'], ['0.3 − 0.4i', 1]]",
            lambda: vb.Link(2, 2, 9, tx_correlation=[[1, 0.3 + 0.4j], [0.3 - 0.4j, 1]]),
        ),
        (
            "tx = 3\nrx = 2\nreceiver = 'MMSE'\ncancel = no\ninterferers_db = [3, '0 dB']\ncsi_error = '-20 dB'",
            lambda: vb.Link(3, 2, 9, receiver="mmse", cancel=False, interferers_db=[3, 0], csi_error=0.01),
        ),
        ("tx = 1\nrx = 2\ncsi_error = 1 %", lambda: vb.Link(1, 2, 9, csi_error=0.01)),
        ("tx = 1\nrx = 2\npilots = 4\ncodeword_length = 1e2", lambda: vb.Link(1, 2, 9, pilots=4, codeword_length=100)),
        (
            "tx = 2\nrx = 2\nprofile_db = [0, -3]\nsubcarriers = 8\ndraws = 5000",
            lambda: vb.Link.ofdm(2, 2, 9, profile_db=[0, -3], subcarriers=8, draws=5000),
        ),
        ("shapes = [1.5, 2.5]\ngains_db = [0, -3]", lambda: vb.Link.from_shapes([1.5, 2.5], 9, gains_db=[0, -3])),
        ("profile = [3, 1]\nblock = 4", lambda: vb.Link.equalizer([0.75, 0.25], 4, 9)),
        ("profile_db = [0, -3]\nblock = 4", lambda: vb.Link.equalizer(profile_db=[0, -3], block=4, snr_db=9)),
    ],
)
def test_every_kind_of_link(write, keys, link):
    source = read_problem_file(write(f"problem = 'apa'\ntotal_rate = 1\n[link]\nsnr_db = 9\n{keys}"))
    assert source.link == link() == read_problem_file(write(source.text)).link


@pytest.mark.parametrize("path", ["data/h.mat", r"data\h.mat"])
def test_a_channel_file_is_found_from_the_problem_file(write, tmp_path, path):
    h = np.random.default_rng(0).standard_normal((3000, 3, 4)).view(complex)
    keys = f'channels = "{path}"\nvariable = "H"\naxes = "rx, tx, ..."\nnormalise = False\ntail = 0.1\nsnr_db = 9'
    file = write(f"problem = 'apa'\ntotal_rate = 1\n[link]\n{keys}", "study/problem.toml")
    (tmp_path / "study/data").mkdir()
    scipy.io.savemat(tmp_path / "study/data/h.mat", {"H": h.transpose(1, 2, 0), "G": h})
    assert vb.load_problem(file).link == vb.Link.from_channels(h, 9, normalize=False, tail=0.1)


def test_a_wideband_channel_file(write, tmp_path):
    h = np.random.default_rng(0).standard_normal((500, 6, 3, 4)).view(complex)
    np.save(tmp_path / "h.npy", h.transpose(1, 2, 3, 0))
    keys = "channels = 'h.npy'\naxes = 'subcarrier, rx, tx, ...'\nwideband = true\nreceiver = 'mmse'\nsnr_db = 9"
    link = read_problem_file(write(f"problem = 'apa'\ntotal_rate = 1\n[link]\n{keys}")).link
    assert link == vb.Link.from_channels(h, 9, wideband=True, receiver="mmse")


def test_the_words_of_later_releases_stay_free_for_a_files_own_names(write):
    own = CUSTOM.replace("price", "pilots").replace("share", "total_power").replace("peak", "log_success")
    solution, expected = (vb.load_problem(write(text)).solve() for text in (own, CUSTOM))
    assert solution.objective == pytest.approx(expected.objective, rel=1e-9)
    assert solution.link == expected.link


def test_infinity_is_no_bound(write):
    base = "problem = 'apa'\ntotal_rate = 8\n[link]\ntx = 4\nrx = 4\nsnr_db = 20\n[constraints]\n"
    expected = vb.load_problem(write(base + "cap = 'power[0] <= 1.5'")).solve().outage
    for cap in ("'power <= [1.5, inf, inf, ∞]'", "'power <= caps'\n[parameters]\ncaps = [1.5, inf, inf, 'inf']"):
        source = read_problem_file(write(f"{base}cap = {cap}"))
        assert read_problem_file(write(source.text)).solve().outage == pytest.approx(expected, rel=1e-8)


def test_the_title_and_the_labels_reach_a_sweep_and_are_saved(write, tmp_path):
    labelled = CUSTOM.replace("price = 0.5", "price = { value = 0.5, label = 'price in €' }")
    problem = vb.load_problem(write(f"title = 'Peak pricing'\n{labelled}"))
    vb.save_solution(problem.solve(), tmp_path / "saved.json")
    for declared in (problem, vb.load_solution(tmp_path / "saved.json").problem):
        result = vb.sweep(declared, price=[0.5, 2])
        assert (result.attrs["title"], result.price.long_name) == ("Peak pricing", "price in €")
        assert result.objective[0] < result.objective[1]


KEYS = ["problem", "total_rate", "minimize", "rate", "rate_table", "joint", "version", "link", "link.tx", "link.order"]
KEYS += ["link.gains_db", "link.tx_correlation", "link.shapes", "link.unit", "link.channels", "link.axes"]
KEYS += ["link.power_dbm", "link.bandwidth_hz", "link.csi_error", "link.receiver", "link.subcarriers", "bler"]
KEYS += ["parameters.price", "constants.weights", "variables.peak", "variables.peak.size", "constraints.system"]
SCALARS = st.sampled_from(["1", "-1", "0", "2.5", "inf", "true", "''", "'tx'", "'apa'", "'1j'", "'[1]'", "2026-01-01"])
SCALARS |= st.sampled_from(["'-3 dBm'", "'[1, [2]] mW'", "'inf MHz'", "'1e308 GHz'", "'5 %'", "'-(2 W)'", "'2 bit'"])
TOML_VALUES = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner, max_size=3).map(lambda v: f"[{', '.join(v)}]") | inner.map("{{ value = {} }}".format),
    max_leaves=5,
)


@settings(max_examples=300, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck))
@given(st.sampled_from(KEYS), TOML_VALUES)
def test_any_value_under_any_key_gives_a_problem_or_an_input_error(write, key, value):
    table = document = tomllib.loads(CUSTOM)
    *tables, last = key.split(".")
    for name in tables:
        table = table[name]
    table[last] = tomllib.loads(f"v = {value}")["v"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vb.VBlastWarning)
        try:
            problem = vb.load_problem(write(tomli_w.dumps(document)))
        except vb.InputError:
            return
    assert isinstance(problem, vb.Problem)
