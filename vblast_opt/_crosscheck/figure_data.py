"""The numbers behind the paper's figures: closed form, optimum and simulation side by side."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._link.link import Link
from .._outage.evaluation import outage
from .._simulation.result import Simulation
from .._validation import Floats
from .routes import Case, Routes
from .strategies import DB_PER_NEPER

OPTIMUM, CLOSED_FORM, SIMULATION = "optimum", "closed form", "simulation"
UNIFORM, EXACT = "uniform", "equation 4"
_SNR, _OUTAGE, _RATE, _POWER = "SNR γ₀ (dB)", "outage probability", "rate (nat/s/Hz)", "power α"
_TRIALS = 20_000
_STRATEGIES = (UNIFORM, "apa", "ara", "apra")


class Series(NamedTuple):
    name: str
    route: str
    x: Floats
    y: Floats
    interval: Floats | None = None
    """Of a simulation, shaped (points, 2): the 95 % interval."""


class Panel(NamedTuple):
    title: str
    x_label: str
    y_label: str
    series: list[Series]
    logarithmic: bool = False


class Figure(NamedTuple):
    title: str
    panels: list[Panel]


def _label(strategy: str) -> str:
    return strategy if strategy == UNIFORM else strategy.upper()


def _closed(routes: Routes, strategy: str, case: Case) -> Any:
    """None where the closed form has no answer."""
    try:
        return routes.closed_form(strategy, case)
    except InputError:
        return None


def _simulated(routes: Routes, link: Link, power: Any, rate: Any) -> Simulation:
    method = "importance" if outage(link, power, rate) < 0.2 else "plain"
    return routes.simulate(link, power, rate, _TRIALS, method=method)


def _outage_series(routes: Routes, strategy: str, cases: Sequence[Case]) -> list[Series]:
    name, snrs = _label(strategy), np.array([case.snr_db for case in cases])
    if strategy == UNIFORM:
        points: list[tuple[Any, Any]] = [(1, case.total_rate / case.tx) for case in cases]
        series = [Series(name, EXACT, snrs, np.array([outage(c.link, 1, c.total_rate / c.tx) for c in cases]))]
    else:
        solutions, closed = [routes.solve(strategy, c) for c in cases], [_closed(routes, strategy, c) for c in cases]
        points = [(solution.power, solution.rate) for solution in solutions]
        series = [
            Series(name, OPTIMUM, snrs, np.array([solution.outage for solution in solutions])),
            Series(name, CLOSED_FORM, snrs, np.array([found.outage if found else math.nan for found in closed])),
        ]
    marked = np.flatnonzero(snrs % 5 == 0).tolist()
    runs = [_simulated(routes, cases[index].link, *points[index]) for index in marked]
    values, intervals = np.array([run.outage for run in runs]), np.array([run.interval for run in runs])
    return [*series, Series(name, SIMULATION, snrs[marked], values, intervals)]


def _stream_series(
    routes: Routes, strategy: str, cases: Sequence[Case], field: str, formula: str | None = None, prefix: str = ""
) -> list[Series]:
    """A field of the solutions for each stream, beside that of the closed forms or a formula at their m_A."""
    snrs, optimum, claimed = np.array([case.snr_db for case in cases]), [], []
    for case in cases:
        closed = _closed(routes, strategy, case)
        optimum.append(getattr(routes.solve(strategy, case), field))
        if closed is None:
            claimed.append(np.full(case.tx, math.nan))
        elif formula is None:
            claimed.append(getattr(closed, field))
        else:
            claimed.append(closed.active * case.value(formula, m_A=closed.active.sum()))
    return [
        Series(f"{prefix}stream {stream}", route, snrs, np.array(values)[:, stream])
        for stream in range(cases[0].tx)
        for route, values in ((OPTIMUM, optimum), (CLOSED_FORM, claimed))
    ]


def _at_gain(gain: float) -> list[Case]:
    # The half step shows where APRA's second stream switches on.
    return [Case.at_gain(2, 2, snr_db, gain) for snr_db in sorted([*range(41), 15.5])]


def _strategies(routes: Routes, cases: Sequence[Case]) -> Panel:
    series = [one for strategy in _STRATEGIES for one in _outage_series(routes, strategy, cases)]
    return Panel("", _SNR, _OUTAGE, series, logarithmic=True)


def figure_1(routes: Routes) -> Figure:
    panels = []
    for rate in (0.1, 1, 3):
        cases = [Case(2, 2, snr_db, 2 * rate) for snr_db in range(41)]
        series = _outage_series(routes, UNIFORM, cases) + _outage_series(routes, "apa", cases)
        panels.append(Panel(f"R = {rate} nat/s/Hz a stream", _SNR, _OUTAGE, series, logarithmic=True))
    return Figure("Figure 1. 2 × 2 V-BLAST with and without power allocation, at fixed rates", panels)


def figure_2(routes: Routes) -> Figure:
    cases = _at_gain(2 / 3)
    outages = _outage_series(routes, UNIFORM, cases) + _outage_series(routes, "ara", cases)
    panels = [
        Panel("(a) Outage", _SNR, _OUTAGE, outages, logarithmic=True),
        Panel("(b) Rates", _SNR, _RATE, _stream_series(routes, "ara", cases, "rate")),
    ]
    return Figure("Figure 2. 2 × 2 V-BLAST with rate allocation, r = 2/3", panels)


def figure_3(routes: Routes) -> Figure:
    return Figure("Figure 3. 2 × 2 V-BLAST under each strategy, r = 1", [_strategies(routes, _at_gain(1))])


def figure_4(routes: Routes) -> Figure:
    cases = _at_gain(1)
    rates = [one for s in ("ara", "apra") for one in _stream_series(routes, s, cases, "rate", prefix=f"{_label(s)}, ")]
    panels = [
        Panel("(a) Powers under APA", _SNR, _POWER, _stream_series(routes, "apa", cases, "power")),
        Panel("(b) Powers under APRA", _SNR, _POWER, _stream_series(routes, "apra", cases, "power")),
        Panel("(c) Rates", _SNR, _RATE, rates),
    ]
    return Figure("Figure 4. The allocations behind Figure 3", panels)


def trade_off(routes: Routes) -> Figure:
    panels = [_trade_off_panel(routes, size) for size in (2, 4)]
    return Figure("Diversity against multiplexing: equation 27, and the slope between 90 and 110 dB", panels)


def _trade_off_panel(routes: Routes, size: int) -> Panel:
    gains, series, scale = np.linspace(0, size, 25)[1:-1], [], DB_PER_NEPER / 20
    formulas = Case(size, size, 100, 1)
    every_count = formulas.value("ara_diversity", r=gains[:, None], m_A=np.arange(1.0, size + 1))
    for strategy, claimed in (("apa", formulas.value("apa_diversity", r=gains)), ("ara", every_count.max(axis=1))):
        ends = [[routes.solve(strategy, Case.at_gain(size, size, snr, gain)) for gain in gains] for snr in (90, 110)]
        low, high = np.array([[solution.log_outage for solution in side] for side in ends])
        runs = [[_simulated(routes, one.link, one.power, one.rate) for one in side[2::3]] for side in ends]
        values = np.array([[run.log_outage for run in side] for side in runs])
        limits = np.array([[run.log_interval for run in side] for side in runs])
        series += [
            Series(_label(strategy), OPTIMUM, gains, (low - high) * scale),
            Series(_label(strategy), CLOSED_FORM, gains, claimed),
            Series(
                _label(strategy),
                SIMULATION,
                gains[2::3],
                (values[0] - values[1]) * scale,
                (limits[0] - limits[1, :, ::-1]) * scale,
            ),
        ]
    return Panel(f"{size} × {size}", "multiplexing gain r", "diversity gain d", series)


def sensitivities(routes: Routes) -> Figure:
    cases, panels = _at_gain(1), []
    marked = [case for case in cases if case.snr_db % 5 == 0]
    for strategy, quantity, formula, equation in (
        ("apa", "power", "apa_sensitivity", 39),
        ("apra", "power", "apra_power_sensitivity", 42),
        ("ara", "rate", "ara_sensitivity", 40),
    ):
        series = _stream_series(routes, strategy, cases, f"{quantity}_sensitivity", formula)
        series += [_simulated_sensitivity(routes, strategy, marked, quantity, stream) for stream in range(2)]
        panels.append(Panel(f"{_label(strategy)}, to {quantity} (equation {equation})", _SNR, "sensitivity δ", series))
    return Figure("Sensitivity of the outage to one stream's power or rate: 2 × 2, r = 1", panels)


def _simulated_sensitivity(routes: Routes, strategy: str, cases: Sequence[Case], quantity: str, stream: int) -> Series:
    """Equation 37 as a difference of two simulations that share their seed. It has no interval."""
    step, values = 0.02, []
    for case in cases:
        solution, logs = routes.solve(strategy, case), []
        for side in (-1, 1):
            point = {"power": solution.power.copy(), "rate": solution.rate.copy()}
            point[quantity][stream] *= math.exp(side * step)
            logs.append(
                routes.simulate(case.link, point["power"], point["rate"], 5 * _TRIALS, method="importance").log_outage
            )
        values.append(abs(logs[1] - logs[0]) / (2 * step))
    return Series(f"stream {stream}", SIMULATION, np.array([case.snr_db for case in cases]), np.array(values))


def outage_by_strategy(routes: Routes) -> Figure:
    cases = [Case(4, 4, snr_db, 8) for snr_db in range(5, 51)]
    return Figure("4 × 4 V-BLAST at a total rate of 8 nat/s/Hz", [_strategies(routes, cases)])


FIGURES: dict[str, Callable[[Routes], Figure]] = {
    "figure1": figure_1,
    "figure2": figure_2,
    "figure3": figure_3,
    "figure4": figure_4,
    "tradeoff": trade_off,
    "sensitivity": sensitivities,
    "outage": outage_by_strategy,
}
