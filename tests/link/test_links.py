"""What every kind of link must do alike, and links given by their shapes."""

import dataclasses
import json
import pickle

import numpy as np
import pytest
from channel_samples import draw
from scipy import stats

import vblast_opt as vb
from vblast_opt._link.link_data import link_from_data, link_to_data
from vblast_opt._link.parts import parts_of

KINDS = {
    "ordered": lambda: vb.Link(3, 4, 15, gains_db=[0, -3, 2], tx_correlation=0.5, order=[2, 0, 1]),
    "rician": lambda: vb.Link(3, 4, 15, rician_k=2),
    "rx_correlated": lambda: vb.Link(2, 2, 15, rx_correlation=[[1, 0.5j], [-0.5j, 1]], fit_outage=1e-2),
    "equalizer": lambda: vb.Link.equalizer([5, 0, 3, 1], 3, 15),
    "shapes": lambda: vb.Link.from_shapes([2.5, 1, 1.7], 15, unit="bit"),
    "measured": lambda: vb.Link.from_channels(draw(0, 5000, 3, 4).astype(np.complex64), 15, order=[1, 2, 0]),
}


OTHER_KINDS = {
    "mmse": lambda: vb.Link(3, 2, 15, receiver="mmse", interferers_db=[3, 0], pilots=4, codeword_length=200),
    "budget": lambda: vb.Link.from_budget(2, 4, power_dbm=23, path_loss_db=[100, 93.7], bandwidth_hz=2e7, cancel=False),
    "ofdm": lambda: vb.Link.ofdm(2, 2, 15, profile_db=[0, -3], subcarriers=4, draws=500, csi_error=0.01),
    "wideband": lambda: vb.Link.from_channels(
        draw(0, 800, 3, 2).reshape(200, 4, 2, 3), 15, wideband=True, receiver="mmse"
    ),
}


@pytest.fixture(params=KINDS)
def link(request):
    return KINDS[request.param]()


@pytest.mark.parametrize(
    "copy",
    [
        lambda link: pickle.loads(pickle.dumps(link)),
        lambda link: link_from_data(json.loads(json.dumps(link_to_data(link)))),
    ],
    ids=["pickle", "json"],
)
@pytest.mark.parametrize("kind", KINDS | OTHER_KINDS)
@pytest.mark.filterwarnings("ignore::vblast_opt.VBlastWarning")
def test_a_link_comes_back_equal(kind, copy):
    link = (KINDS | OTHER_KINDS)[kind]()
    outage, again = vb.outage(link, 1, 1), copy(link)
    assert (again, hash(again)) == (link, hash(link))
    assert again != dataclasses.replace(link, gap_db=1)
    assert vb.outage(again, 1, 1) == outage
    assert not parts_of(again).log_snr.flags.writeable


def test_a_new_snr_moves_every_stream_alike(link):
    louder = dataclasses.replace(link, snr_db=22, gap_db=2)
    assert np.array_equal(louder.shapes, link.shapes)
    assert louder.stream_snr_db == pytest.approx(link.stream_snr_db + 5, abs=1e-12)


@pytest.mark.filterwarnings("ignore::vblast_opt.VBlastWarning")
def test_the_standard_problems_and_their_duals_agree(link):
    joint = vb.apra(link, 4).solve()
    assert joint.status == "optimal"
    assert joint.outage <= min(vb.apa(link, 4).solve().outage, vb.ara(link, 4).solve().outage)
    assert vb.max_rate(link, joint.outage, joint=True).solve().objective == pytest.approx(4, rel=1e-6)
    assert vb.min_power(link, 4, joint.outage, joint=True).solve().objective == pytest.approx(link.tx, rel=1e-6)


@pytest.mark.filterwarnings("ignore::vblast_opt.VBlastWarning")
def test_a_sweep_equals_single_solves(link):
    swept = vb.sweep(vb.ara, link, snr_db=[12, 18], total_rate=4)
    singles = [vb.ara(dataclasses.replace(link, snr_db=snr_db), 4).solve().outage for snr_db in (12, 18)]
    assert swept.outage.values == pytest.approx(singles, rel=1e-8)


def test_closed_forms_say_that_they_do_not_apply(link):
    with pytest.raises(vb.InputError, match="Rayleigh"):
        vb.ara(link, 4).closed_form()


@pytest.mark.parametrize("kind", ["equalizer", "shapes", "measured"])
@pytest.mark.parametrize("change", [{"tx": 2}, {"rx": 9}, {"rician_k": 1}, {"tx_correlation": 0.3}], ids=str)
def test_a_given_channel_cannot_be_changed(kind, change):
    with pytest.raises(vb.InputError, match=next(iter(change))):
        dataclasses.replace(KINDS[kind](), **change)


def test_stages_have_the_nakagami_outage():
    m, mean_power, power, rate = np.array([1.3, 2.8]), np.array([1.0, 0.4]), np.array([1.2, 0.8]), np.array([1, 2])
    link = vb.Link.from_shapes(m, 18, gains_db=10 * np.log10(mean_power / m))
    amplitudes = np.sqrt(np.expm1(rate) / power / 10**1.8)
    expected = 1 - stats.nakagami.sf(amplitudes, m, scale=np.sqrt(mean_power)).prod()
    assert vb.outage(link, power, rate) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: vb.Link.from_shapes([1, 0.5], 10), r"shapes\[1\] must be at least 1"),
        (lambda: vb.Link.from_shapes([], 10), "between 1 and"),
        (lambda: vb.Link.from_shapes(2, 10), "list of numbers"),
        (lambda: vb.Link.from_shapes([1, 2], 10, order=[1, 0]), "order cannot be set"),
        (lambda: vb.Link.from_shapes([1, 2], 10, gain_db=1), "Did you mean 'gains_db'"),
        (lambda: vb.Link.equalizer([0, -3], 4, 10), "profile_db"),
        (lambda: vb.Link.equalizer([0, 0], 4, 10), "above 0"),
        (lambda: vb.Link.equalizer([1], snr_db=10), "block must be a number"),
        (lambda: vb.Link.equalizer([1], 4, 10, profile_db=[0]), "not both"),
        (lambda: vb.Link(2, 2, 10, rician_k=-1), "rician_k must not be negative"),
        (lambda: vb.Link(2, 2, 10, rx_correlation=1), "rx_correlation must lie"),
        (lambda: vb.Link(100, 100, 10, rician_k=1), "at most 64"),
        (lambda: vb.Link(2, 2, 10, rician_k=1, fit_outage=0), "fit_outage"),
        (lambda: vb.Link(3, 3, 10, order=[1, 2, 3]), "streams 0 to 2 once"),
        (lambda: vb.Link(2, 2, 10, order="best"), "best_order"),
        (lambda: vb.Link(2, 2, 10, channel=np.ones((200, 2, 2))), "from_channels"),
        (lambda: link_from_data({"tx": 1, "rx": 1}), "snr_db"),
        (lambda: link_from_data({"tx": 1, "rx": 1, "snr_db": 0, "channel": {"kind": "stages"}}), "damaged"),
        (lambda: link_from_data(link_to_data(KINDS["measured"](), samples=False)), "samples"),
    ],
)
def test_bad_links_are_refused(make, message):
    with pytest.raises(vb.InputError, match=message):
        make()


SAMPLED = {
    "ofdm": OTHER_KINDS["ofdm"],
    "wideband": OTHER_KINDS["wideband"],
    "overloaded": lambda: vb.Link.from_channels(draw(0, 500, 3, 2), 15, receiver="mmse", interferers_db=[0]),
    "linear": lambda: vb.Link.from_channels(draw(0, 500, 2, 3), 15, cancel=False),
    "rician": lambda: vb.Link(2, 2, 15, rician_k=2, receiver="mmse", order=[1, 0], draws=500),
}


@pytest.mark.parametrize("kind", SAMPLED)
@pytest.mark.filterwarnings("ignore::vblast_opt.VBlastWarning")
def test_a_sampled_link_is_priced_swept_and_saved(kind, tmp_path):
    link = SAMPLED[kind]()
    solution, looser = (vb.max_rate(link, outage).solve() for outage in (0.1, 0.1001))
    assert solution.multipliers["max_outage"] == pytest.approx((looser.objective - solution.objective) / 1e-4, rel=0.01)
    swept = vb.sweep(vb.max_rate(link, 0.1), snr_db=[14, 15])
    assert swept.objective.values[1] == pytest.approx(solution.objective, rel=1e-6)
    vb.save_solution(solution, tmp_path / "saved.json")
    assert vb.load_solution(tmp_path / "saved.json").to_text() == solution.to_text()
