"""`vb.plot`: the drawn numbers against independent ones, the words, and the files."""

import math
import warnings

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.image import imread
from scipy.stats import gamma

import vblast_opt as vb

LINK = vb.Link(2, 2, 20)
BUDGET = {"power_dbm": 20, "path_loss_db": 100, "bandwidth_hz": 1e7}


@pytest.fixture(autouse=True)
def _close_figures():
    pyplot.close("all")  # the manual's examples may have run in this process
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def rates():
    return vb.sweep(vb.apra, LINK, total_rate=[1, 2, 3], snr_db=range(0, 31, 5))


@pytest.fixture(scope="module")
def capped():
    def declare(link, cap):
        problem = vb.min_power(link, 2, 1e-2)
        return problem.subject_to(amplifier=problem.power <= cap)

    return vb.sweep(declare, LINK, cap=[1.0, 1.5, 1.85, 1.9, 2.5])


def lines(axes):
    return {line.get_label(): line for line in axes.lines}


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def outage_2x2(snr_db, power, rate):
    needed = np.expm1(rate) / (np.asarray(power) * 10 ** (snr_db / 10))
    return 1 - gamma.sf(needed, [1, 2]).prod(axis=-1)


def test_a_sweep_is_drawn_against_its_longest_axis(rates):
    axes = vb.plot(rates)
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.get_yscale()) == ("SNR (dB)", "Outage probability", "log")
    assert legend(axes) == [f"total rate = {rate} nat/s/Hz" for rate in (1, 2, 3)]
    np.testing.assert_allclose(axes.lines[1].get_ydata(), rates.outage.sel(total_rate=2))
    assert vb.plot(rates, x="total_rate", y="total_power").get_xlabel() == "Total rate (nat/s/Hz)"


def test_curves_differ_without_their_colours(rates):
    for y in ("outage", "power"):
        drawn = vb.plot(rates, y=y).lines
        assert len({line.get_marker() for line in drawn}) > 1
        # Matplotlib calls every custom pattern "--", and has no public way to read it back.
        assert len({(line.get_marker(), repr(line._unscaled_dash_pattern)) for line in drawn}) == len(drawn)


def test_the_files_suit_a_publisher(rates, tmp_path):
    axes = vb.plot(rates, path=tmp_path / "a.pdf")
    axes.figure.savefig(tmp_path / "b.pdf")
    axes.figure.savefig(tmp_path / "b.png")
    vb.plot(rates, ax=Figure().subplots(), path=tmp_path / "c.pdf")
    vb.plot(rates, path=tmp_path / "a.png", size=(4, 2))
    for name in "abc":
        content = (tmp_path / f"{name}.pdf").read_bytes()
        assert b"/FontFile2" in content
        assert b"/Type3" not in content
    assert imread(tmp_path / "b.png").shape[1] == 3.5 * 300
    assert imread(tmp_path / "a.png").shape[:2] == (600, 1200)
    assert pyplot.get_fignums() == []


def test_the_overlay_holds_what_its_legend_says():
    snrs = np.arange(15, 41, 5)
    drawn = lines(vb.plot(vb.apa(LINK, 2), snr_db=snrs))
    first = np.linspace(1, 2, 20_001)[:-1, None]
    best = [outage_2x2(snr, np.hstack([first, 2 - first]), 1).min() for snr in snrs]
    np.testing.assert_allclose(drawn["optimum"].get_ydata(), best, rtol=1e-6)
    np.testing.assert_allclose(drawn["uniform"].get_ydata(), [outage_2x2(snr, [1, 1], 1) for snr in snrs])
    # Four standard errors of 20,000 plain trials; below 1 %, importance sampling is sharper.
    chance = np.where(np.greater(best, 0.01), 4 / np.sqrt(np.multiply(best, 20_000)), 0.05)
    assert (abs(drawn["optimum, simulation"].get_ydata() / best - 1) < chance).all()
    paper = [outage_2x2(snr, vb.apa(vb.Link(2, 2, snr), 2).closed_form().power, 1) for snr in snrs]
    np.testing.assert_allclose(drawn["optimum, closed form"].get_ydata(), paper)


def test_problems_share_one_uniform_curve_and_a_broken_closed_form_is_left_out():
    variant = vb.apa(LINK, 2)
    variant.subject_to(cap=variant.power <= 1.1)
    axes = vb.plot({"capped": variant, "ARA": vb.ara(LINK, 2)}, snr_db=[25, 30], overlay=["uniform", "closed_form"])
    assert set(lines(axes)) == {"capped", "ARA", "uniform", "ARA, closed form"}


def test_another_objective_is_named_and_compared_with_the_best_uniform_allocation():
    axes = vb.plot(vb.min_power(LINK, 2, 1e-2), snr_db=[20, 25])
    assert axes.get_ylabel() == "Total power (1 = nominal)"
    for snr, total in lines(axes)["uniform"].get_xydata():
        assert outage_2x2(snr, [total / 2] * 2, 1) == pytest.approx(1e-2)


def test_an_objective_that_a_sweep_does_not_name_is_known_by_its_values():
    result = vb.sweep(vb.max_rate(LINK, 0.01), snr_db=[10, 20])
    result.objective.attrs["long_name"] = "objective"
    assert vb.plot(result).get_ylabel() == "Total rate (nat/s/Hz)"


def test_a_budget_link_is_drawn_in_dbm_and_mbit():
    problem = vb.max_throughput(vb.Link.from_budget(2, 2, **BUDGET), joint=True)
    result = vb.sweep(problem, path_loss_db=[95, 100, 105])
    assert vb.plot(result).get_ylabel() == "Throughput (Mbit/s)"
    axes = vb.plot(result, y="total_power")
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Path loss (dB)", "Total power (dBm)")
    np.testing.assert_allclose(axes.lines[0].get_ydata(), 20)
    solution = problem.solve()
    tops = [bar.get_y() + bar.get_height() for bar in vb.plot(solution).patches]
    np.testing.assert_allclose(tops, 10 * np.log10(1000 * solution.power))


def test_infeasible_stretches_are_shaded(capped):
    axes = vb.plot(capped)
    assert capped.status.values.tolist() == ["infeasible"] * 2 + ["optimal"] * 3
    (span,) = axes.patches
    assert (span.get_x(), span.get_x() + span.get_width()) == pytest.approx((1.0, (1.5 + 1.85) / 2))
    assert legend(axes) == ["infeasible"]


def test_multipliers_of_signs_are_hidden_unless_asked_for():
    result = vb.sweep(vb.ara, vb.Link(3, 3, 10), total_rate=[1, 2])
    assert legend(vb.plot(result, y="multipliers")) == ["total_rate"]
    assert "rate[0] >= 0" in legend(vb.plot(result, y="multipliers", signs=True))


def test_the_mcs_is_drawn_in_steps_beside_its_modulation():
    problem = vb.max_rate(vb.Link(1, 2, 0, unit="bit"), 1e-2).restrict_rates("nr1")
    axes = vb.plot(problem, y="mcs", snr_db=[-5, 5, 15, 35])
    most = np.log2(1 + gamma.ppf(1e-2, 2) * 10 ** (np.array([5, 15]) / 10))
    assert 251 < most[0] * 512 < 308  # QPSK at these code rates is MCS 3 and 4
    assert 616 < most[1] * 256 < 658  # and 16QAM at these is MCS 15 and 16
    assert axes.lines[0].get_ydata().tolist() == [-1, 3, 15, 28]
    ticks = dict(zip(axes.get_yticks(), (text.get_text() for text in axes.get_yticklabels()), strict=True))
    assert ticks[-1] == "off"
    assert "64QAM" in ticks[max(ticks)]


def test_outages_below_the_smallest_float_are_drawn_by_their_exponents():
    result = vb.sweep(vb.apa, vb.Link(2, 200, 0), total_rate=1, snr_db=[0, 10, 20])
    axes = vb.plot(result, ylim=(None, 1e-100))
    np.testing.assert_allclose(axes.lines[0].get_ydata(), result.log_outage / math.log(10))
    assert axes.get_ylim()[1] == -100


def test_a_files_title_and_a_parameters_label_are_used(write):
    text = """title = "Capped amplifiers"\nproblem = "apa"\ntotal_rate = 2\n[link]\ntx = 2\nrx = 2\nsnr_db = 20
[parameters]\ncap = { value = 1.5, label = "Amplifier limit" }\n[constraints]\namplifier = "power <= cap"\n"""
    problem = vb.load_problem(write(text))
    axes = vb.plot(vb.sweep(problem, cap=[1.1, 1.3]))
    assert (axes.get_title(), axes.get_xlabel()) == ("Capped amplifiers", "Amplifier limit")
    assert vb.plot(problem.solve()).get_title() == "Capped amplifiers"


def test_words_and_limits_can_be_set_and_stay_text(rates, tmp_path):
    names = {"total rate = 1 nat/s/Hz": "_low $^$", "total rate = 2 nat/s/Hz": ""}
    options = {"title": r"$\nosuch$", "xlabel": "γ", "ylabel": "P", "xlim": (5, 25), "ylim": (1e-3, None)}
    axes = vb.plot(rates, path=tmp_path / "a.svg", labels=names, **options)
    assert legend(axes) == [r"_low \$^\$", "total rate = 3 nat/s/Hz"]
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.get_xlim(), axes.get_ylim()[0]) == ("γ", "P", (5, 25), 1e-3)


def test_missing_glyphs_give_one_warning(rates, tmp_path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        vb.plot({"天线": rates}, title="功率分配", path=tmp_path / "a.pdf")
    assert [warning.category for warning in caught] == [vb.VBlastWarning]
    assert "功率分配天线" in str(caught[0].message)


def test_a_second_plot_on_the_same_axes_goes_on_from_the_first(rates):
    axes = vb.plot({"low": rates.sel(total_rate=1)})
    assert vb.plot({"high": rates.sel(total_rate=3)}, ax=axes) is axes
    assert legend(axes) == ["low", "high"]
    assert axes.lines[0].get_marker() != axes.lines[1].get_marker()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": "outtage"}, "Did you mean 'outage'"),
        ({"x": "snr"}, "Did you mean 'snr_db'"),
        ({"y": "mcs"}, "y must be one of"),
        ({"path": "a.gif"}, "must end in"),
        ({"size": (800, 600)}, "width in inches must be at most"),
        ({"size": "colum"}, "Did you mean 'column'"),
        ({"ylim": (0, 1)}, "logarithmic"),
        ({"xlim": 5}, "two limits"),
        ({"titel": "a"}, "Did you mean 'title'"),
        ({"snr_db": [1, 2]}, "give a Problem"),
        ({"overlay": True}, "needs the problem itself"),
        ({"labels": {"nosuch": "a"}}, "the legend has no key"),
        ({"ax": "left"}, "matplotlib Axes"),
    ],
)
def test_bad_options_are_refused(rates, options, message):
    with pytest.raises(vb.InputError, match=message):
        vb.plot(rates, **options)
    assert pyplot.get_fignums() == []


def test_what_cannot_be_drawn_is_refused(rates):
    for result, options, message in [
        (rates.outage, {}, "y='outage'"),
        ([1, 2], {}, "must be a sweep"),
        (vb.apa(LINK, 2), {}, "needs an axis"),
        (vb.apa(LINK, 2), {"snr_db": [1, 2], "y": "power", "overlay": True}, "not power"),
        (
            {"nats": rates, "bits": vb.sweep(vb.ara, vb.Link(2, 2, 9, unit="bit"), total_rate=2, snr_db=[1, 2])},
            {"y": "rate"},
            "one unit",
        ),
    ]:
        with pytest.raises(vb.InputError, match=message):
            vb.plot(result, **options)


def test_the_commands_draw_each_plot_that_is_asked_for(run, tmp_path):
    link = "--tx 2 --rx 2 --total-rate 2"
    plots = "--plot a.png --y outage --plot b.svg --y power --size 4x3 --xlim 10:"
    assert run(f"sweep apa ara {link} --snr-db 10:30:10 --overlay {plots}").status == 0
    assert imread(tmp_path / "a.png").shape[:2] == (900, 1200)
    assert "Power (1 = nominal)" in (tmp_path / "b.svg").read_text(encoding="utf-8")
    assert run(f"solve apra {link} --snr-db 20 --plot c.svg --y rate").status == 0
    assert "Rate (nat/s/Hz)" in (tmp_path / "c.svg").read_text(encoding="utf-8")
    for flags, message in [
        ("--plot a.png --y power --y rate", "once for each"),
        ("--plot a.png --ylim 3", "two numbers"),
    ]:
        assert message in run(f"sweep apa {link} --snr-db 10,20 {flags}").err


def test_a_downlink_is_drawn_by_the_powers_that_are_sent(gallery):
    problem = vb.load_problem(gallery / "downlink_noma.toml")
    axes = vb.plot(problem.solve())
    near = 3 / 1000 / -math.log1p(-0.01)
    far = near + 1 / 100 / -math.log1p(-0.02)
    assert [bar.get_height() for bar in axes.patches] == pytest.approx([far, near], rel=1e-6)
    axes = vb.plot(problem, snr_db=[25, 30])
    assert axes.get_ylabel() == "Total power sent"
    assert "uniform" not in lines(axes)  # equal equivalent powers are no baseline


def test_an_axis_of_watts_is_drawn_in_dbm(capped):
    in_watts = capped.assign_coords(cap=capped.cap.assign_attrs(units="W"))
    axes = vb.plot(in_watts)
    assert axes.get_xlabel() == "cap (dBm)"
    assert (axes.lines[0].get_xdata()[0], axes.patches[0].get_x()) == pytest.approx((30, 30))


def test_a_long_title_leaves_no_word_alone(rates):
    title = vb.plot(rates, title="An MCS for each stream, from curves that were generated here").get_title()
    assert title == "An MCS for each stream, from\ncurves that were generated here"


def test_a_bandwidth_is_drawn_in_mhz():
    result = vb.sweep(vb.apa(vb.Link.from_budget(2, 2, **BUDGET), 10), bandwidth_hz=[5e6, 2e7], power_dbm=[10, 20, 30])
    assert legend(vb.plot(result)) == ["bandwidth = 5 MHz", "bandwidth = 20 MHz"]
    axes = vb.plot(result, x="bandwidth_hz")
    assert (axes.get_xlabel(), axes.lines[0].get_xdata().tolist()) == ("Bandwidth (MHz)", [5, 20])
