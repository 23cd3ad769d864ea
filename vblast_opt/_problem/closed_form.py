"""The paper's allocation for a standard problem, with what it really achieves."""

import html
import math
import textwrap
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from .. import _validation as validation
from .._declaration.declaration import Declaration, Recipe
from .._errors import InputError, VBlastWarning
from .._link.link import NATS_PER_UNIT, Link
from .._outage.evaluation import evaluate
from .._outage.logarithms import saturating_exp
from .._results.audit import RATE_TABLE, Trial, try_allocation
from .._results.solution import Labelled
from .._simulation.result import as_text, probability_text
from .._theory import allocations
from .._theory.allocations import Allocation, Setting
from .._validation import Floats, read_only

_SOURCES = {
    "apa": "Theorem 1 (equation 9)",
    "ara": "Theorem 2 (equation 23)",
    "apra": "Theorem 3 (equations 23 and 34)",
}
_DUAL_SOURCES = {"min_power": "Theorem 4", "max_rate": "Theorem 5"}
_FAR_FROM_PREDICTION = 2.0
_WORSE_THAN_UNIFORM = "This allocation is worse than a uniform one with the same totals. Use solve()."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ClosedForm:
    """An allocation from the paper's theorems. Rates and multipliers are in the link's unit."""

    link: Link
    model: str
    source: str
    """The theorem and the equations that gave it."""
    power: Floats
    rate: Floats
    stream_outage: Floats
    outage: float
    """The outage that this allocation really has under the problem's model."""
    log_outage: float
    objective: float
    predicted_outage: float
    """The paper's own estimate of the outage (equation 12 or 26)."""
    multipliers: Mapping[str, float]
    """The paper's estimates (equations 47 and 53), with the names and meaning that they have in a `Solution`."""
    in_regime: bool
    """Whether the rates and the SNR lie where the theorem claims to hold."""
    broken: tuple[str, ...]
    """The constraints added to the standard problem that this allocation breaks."""
    notes: tuple[str, ...]
    """What a reader should know before quoting the numbers."""

    @property
    def active(self) -> NDArray[np.bool_]:
        """Which streams carry a rate."""
        return read_only(self.rate > 0, bool)

    def __repr__(self) -> str:
        flags = ", outside its regime" * (not self.in_regime) + ", breaks constraints" * bool(self.broken)
        return f"<ClosedForm: {self.source}, outage {probability_text(self.log_outage)}{flags}>"

    def __str__(self) -> str:
        link = self.link
        heading = [f"{self.source} on {link._description} at {link.snr_db:g} dB, {self.model} outage"]
        rows = [["stream", "power", f"rate ({link.unit}/s/Hz)", "outage"]]
        for stream, (power, rate, outage) in enumerate(zip(self.power, self.rate, self.stream_outage, strict=True)):
            rows.append([str(stream), f"{power:.4g}", f"{rate:.4g}", f"{outage:.3e}" if rate else "silent"])
        rows.append(["system", f"{self.power.sum():.4g}", f"{self.rate.sum():.4g}", probability_text(self.log_outage)])
        return as_text(heading, rows, self.notes)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def closed_form(declaration: Declaration, **options: Any) -> ClosedForm:
    """The closed form, with a warning if it is outside its regime, worse than uniform, or breaks a constraint."""
    validation.known_keys("closed_form", options, ("rule",))
    result = quiet_closed_form(declaration, **options)
    if not result.in_regime:
        warnings.warn(f"{result.source} is used outside its regime: see the notes", VBlastWarning, stacklevel=3)
    elif _WORSE_THAN_UNIFORM in result.notes:
        warnings.warn(f"{result.source} does worse here than no allocation at all", VBlastWarning, stacklevel=3)
    if result.broken:
        warnings.warn(f"the closed form breaks {_listed(result.broken)}", VBlastWarning, stacklevel=3)
    return result


def quiet_closed_form(declaration: Declaration, rule: int = 24) -> ClosedForm:
    """`rule` picks the number of active streams: 24, 25, or 26 for equation 24 judged by the outage of equation 26."""
    link, recipe = declaration.link, checked_recipe(declaration)
    if isinstance(rule, bool) or not isinstance(rule, int | np.integer) or rule not in allocations.RULES:
        raise InputError(f"rule must be 24, 25 or 26, the equation that picks the active streams, not {rule!r}")
    setting = Setting(link.tx, link.rx, float(link._log_snr[0]), declaration.model == "exact", rule)
    strategy = "apra" if recipe.joint else "ara" if recipe.name in ("ara", "max_rate") else "apa"
    found, power, rate = _allocate(recipe, strategy, setting, NATS_PER_UNIT[link.unit])
    if declaration.rate.is_constant():
        rate = declaration.rate.value
    trial = try_allocation(declaration, power, rate)
    uniform = evaluate(link, np.full(link.tx, power.mean()), np.full(link.tx, rate.mean()), declaration.model)
    harmful = trial.outages.log_system > uniform.log_system + 1e-9
    dual = _DUAL_SOURCES.get(recipe.name)
    return ClosedForm(
        link=link,
        model=declaration.model,
        source=f"{_SOURCES[strategy]} through {dual}" if dual else _SOURCES[strategy],
        power=read_only(power),
        rate=read_only(rate),
        stream_outage=read_only(saturating_exp(trial.outages.log_streams)),
        outage=float(saturating_exp(trial.outages.log_system)),
        log_outage=trial.outages.log_system,
        objective=trial.objective,
        predicted_outage=float(saturating_exp(found.log_predicted_outage)),
        multipliers=Labelled(_multipliers(recipe, found, NATS_PER_UNIT[link.unit])),
        in_regime=found.outside_regime is None,
        broken=trial.broken,
        notes=_notes(declaration, recipe, found, trial) + (_WORSE_THAN_UNIFORM,) * harmful,
    )


def checked_recipe(declaration: Declaration) -> Recipe:
    if declaration.recipe is None:
        raise InputError(
            "this problem has no closed form: only apa, ara, apra, min_power and max_rate have one, each with its own "
            "objective. Use solve(), or try a formula of your own with assess"
        )
    if not declaration.link._is_iid_rayleigh:
        raise InputError(
            "the paper's closed forms do not apply to this link "
            f"({textwrap.shorten(declaration.link._description, 120)}): they assume equal, i.i.d. Rayleigh streams, "
            "decoded by number. Use solve()"
        )
    return declaration.recipe


def _allocate(recipe: Recipe, strategy: str, setting: Setting, unit: float) -> tuple[Allocation, Floats, Floats]:
    """The allocation, and its powers and its rates in the link's unit, which keep their budgets to the last bit."""
    if recipe.name == "max_rate":
        found = allocations.greatest_rate(strategy, setting, _bound(recipe))
        return found, _within(found.power, setting.tx, +1), found.nats / unit
    total_rate = validation.real("total_rate", _value("total_rate", recipe.total_rate), 0)
    if recipe.name == "min_power":
        found = allocations.least_power(strategy, setting, total_rate * unit, _bound(recipe))
        return found, found.power, _within(found.nats / unit, total_rate, -1)
    found = allocations.least_outage(strategy, setting, total_rate * unit)
    return found, _within(found.power, setting.tx, +1), _within(found.nats / unit, total_rate, -1)


def _value(name: str, given: Any) -> Any:
    if not isinstance(given, cp.Expression):
        return given
    if given.value is None:
        raise InputError(f"{name} is a parameter with no value: set its .value first")
    return np.asarray(given.value).item()


def _bound(recipe: Recipe) -> float:
    return validation.probability("max_outage", _value("max_outage", recipe.max_outage))


def _within(values: Floats, budget: float, side: int) -> Floats:
    """Undo rounding, so that side × (sum − budget) ≤ 0."""
    values = values.copy()
    while (excess := side * (values.sum() - budget)) > 0:
        values[values.argmax()] -= side * excess
    return values


def _multipliers(recipe: Recipe, found: Allocation, unit: float) -> dict[str, float]:
    """Each constraint's price in outage, over the price of the objective."""
    prices = {"max_outage": 0.0, "total_power": found.log_power_price, "total_rate": found.log_rate_price}
    logs = {name: price for name, price in prices.items() if price is not None}
    if "total_rate" in logs:
        logs["total_rate"] += math.log(unit)
    own = logs[{"min_power": "total_power", "max_rate": "total_rate"}.get(recipe.name, "max_outage")]
    if recipe.name == "min_power" and not found.nats.any():
        return dict.fromkeys(recipe.constraint_names, 0.0)
    return {name: float(saturating_exp(logs[name] - own)) for name in recipe.constraint_names}


def _notes(declaration: Declaration, recipe: Recipe, found: Allocation, trial: Trial) -> tuple[str, ...]:
    notes = [f"Outside the regime: {found.outside_regime}."] if found.outside_regime else []
    added = [name for name in declaration.constraints if name not in recipe.constraint_names]
    added += [RATE_TABLE] * (declaration.rate_table is not None)
    if trial.broken:
        notes.append(f"The paper's allocation ignores and breaks {_listed(trial.broken)}. Use solve().")
    if kept := [name for name in added if name not in trial.broken]:
        notes.append(f"The paper's allocation ignores {_listed(kept)}, but happens to comply.")
    real, predicted = trial.outages.log_system, found.log_predicted_outage
    if real > 0:
        notes.append('This outage exceeds 1: equation 6 holds only at low outage. Use model="exact".')
    if found.nats.any() and abs(real - predicted) > math.log(_FAR_FROM_PREDICTION):
        notes.append(
            f"The paper predicts an outage of {probability_text(predicted)}, over twofold from the real one: its "
            "asymptote is not reached here, so its multipliers are rough too. Compare with solve()."
        )
    return tuple(notes)


def _listed(names: Any) -> str:
    return ", ".join(name if name == RATE_TABLE else repr(name) for name in names)
