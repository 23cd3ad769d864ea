"""The paper's allocation for a standard problem, with what it really achieves."""

import math
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from .. import _validation as validation
from .._declaration.declaration import Declaration, Recipe
from .._declaration.recipes import power_budget
from .._errors import InputError
from .._link.link import Link
from .._link.parts import parts_of
from .._notes import Note, Topic
from .._outage.logarithms import saturating_exp
from .._results.appraisal import RATE_TABLE, Appraisal, try_allocation
from .._results.result import Labelled
from .._tables import Sheet, Table
from .._text import in_words, probability_text
from .._theory import allocations
from .._theory.allocations import PaperAllocation, Setting
from .._validation import Floats, read_only
from .._warnings import warn_of_trouble

_SOURCES = {
    "apa": "Theorem 1 (equation 9)",
    "ara": "Theorem 2 (equation 23)",
    "apra": "Theorem 3 (equations 23 and 34)",
}
_DUAL_SOURCES = {"min_power": "Theorem 4", "max_rate": "Theorem 5"}
_INSTEAD = {
    "uniform": "formula(7) gives its outage when that is low",
    "max_throughput": 'formula("throughput_rate") gives the best rate of one Rayleigh stream',
}
_FAR_FROM_PREDICTION = 2.0
_ROUNDING = 1e-9  # of the logarithm of an outage


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ClosedForm:
    """An allocation from the paper's theorems, and what it really achieves. `Problem.closed_form` makes one.

    Powers, rates and multipliers are in the link's units. It prints as a table and renders in a notebook.

    Examples:
        >>> from vblast_opt import ara
        >>> closed = ara(Link(tx=2, rx=2, snr_db=30), total_rate=8).closed_form()
        >>> closed.rate.round(2), closed.source
        (array([3.03, 4.97]), 'Theorem 2 (equation 23)')
    """

    link: Link
    """The problem's link."""
    model: str
    """The problem's outage model: "exact" or "approx"."""
    source: str
    """The theorem and the equations that gave it."""
    power: Floats
    """Each stream's power. It keeps the standard problem's budget, and is never negative."""
    rate: Floats
    """Each stream's rate, likewise."""
    stream_outage: Floats
    """Each stream's real outage under the problem's model."""
    outage: float
    """The outage that this allocation really has under the problem's model."""
    log_outage: float
    """The natural logarithm of `outage`, right even where that underflows."""
    objective: float
    """The problem's objective at this allocation."""
    predicted_outage: float
    """The paper's own estimate of the outage (equation 12 or 26)."""
    multipliers: Mapping[str, float]
    """The paper's estimates (equations 47 and 53), with the names and meaning that they have in a `Solution`."""
    in_regime: bool
    """Whether the rates and the SNR lie where the theorem claims to hold."""
    broken: tuple[str, ...]
    """The constraints added to the standard problem that this allocation breaks."""
    notes: tuple[Note, ...]
    """What a reader should know before quoting the numbers."""

    @property
    def active(self) -> NDArray[np.bool_]:
        """Which streams carry a rate."""
        return read_only(self.rate > 0, bool)

    def __repr__(self) -> str:
        flags = ", outside its regime" * (not self.in_regime) + ", breaks constraints" * bool(self.broken)
        return f"<ClosedForm: {self.source}, outage {probability_text(self.log_outage)}{flags}>"

    def __str__(self) -> str:
        return self._sheet().text()

    def _repr_html_(self) -> str:
        return self._sheet().html()

    def _sheet(self) -> Sheet:
        parts = parts_of(self.link)
        heading = f"{self.source} on {parts.description} at {round(self.link.snr_db, 2):g} dB, {self.model} outage"
        outages = [
            f"{outage:.3e}" if on else "silent" for outage, on in zip(self.stream_outage, self.active, strict=True)
        ]
        powers, rates = ([f"{value:.4g}" for value in (*values, values.sum())] for values in (self.power, self.rate))
        columns = {
            "stream": [*map(str, range(self.link.tx)), "system"],
            "power" + f" ({parts.units.power_unit})" * parts.units.has_budget: powers,
            f"rate ({parts.units.rate_unit})": rates,
            "outage": [*outages, probability_text(self.log_outage)],
        }
        return Sheet([heading], [Table.of_columns(columns)], self.notes)


def closed_form(declaration: Declaration, rule: int = 24) -> ClosedForm:
    """The closed form, with a warning if it is outside its regime, worse than uniform, or breaks a constraint."""
    result = quiet_closed_form(declaration, rule)
    warn_of_trouble(result.notes)
    return result


def quiet_closed_form(declaration: Declaration, rule: int = 24) -> ClosedForm:
    """`rule` picks the number of active streams: 24, 25, or 26 for equation 24 judged by the outage of equation 26."""
    link, recipe, parts = declaration.link, checked_recipe(declaration), parts_of(declaration.link)
    if isinstance(rule, bool) or not isinstance(rule, int | np.integer) or rule not in allocations.RULES:
        raise InputError(f"rule must be 24, 25 or 26, the equation that picks the active streams, not {rule!r}")
    budget = validation.real("total_power", _value("total_power", power_budget(link, recipe)), 0)
    if budget == 0:
        raise InputError("the paper's closed forms need a total_power above 0")
    # The paper's streams have a mean power of 1, so any other budget is a change of SNR.
    log_snr = float(parts.log_stage_snr[0]) + math.log(budget / (link.tx * parts.units.power_per_alpha))
    setting = Setting(link.tx, link.rx, log_snr, declaration.model == "exact", rule)
    strategy = "apra" if recipe.joint else "ara" if recipe.frees_rate else "apa"
    found, power, rate = _allocate(recipe, strategy, setting, budget, parts.units.nats_per_rate)
    power = declaration.power.value if declaration.power.is_constant() else power
    rate = declaration.rate.value if declaration.rate.is_constant() else rate
    appraisal = try_allocation(declaration, power, rate)
    outages, dual = appraisal.outages, _DUAL_SOURCES.get(recipe.name)
    uniform = declaration.outages(np.full(link.tx, power.mean()), np.full(link.tx, rate.mean()))
    source = f"{_SOURCES[strategy]} through {dual}" if dual else _SOURCES[strategy]
    return ClosedForm(
        link=link,
        model=declaration.model,
        source=source,
        power=read_only(power),
        rate=read_only(rate),
        stream_outage=read_only(saturating_exp(outages.log_streams)),
        outage=float(saturating_exp(outages.log_system)),
        log_outage=outages.log_system,
        objective=appraisal.objective,
        predicted_outage=float(saturating_exp(found.log_predicted_outage)),
        multipliers=Labelled(_multipliers(recipe, found, budget / link.tx, parts.units.nats_per_rate)),
        in_regime=found.outside_regime is None,
        broken=appraisal.broken,
        notes=_notes(declaration, recipe, found, appraisal, uniform.log_system),
    )


def checked_recipe(declaration: Declaration) -> Recipe:
    recipe, parts = declaration.recipe, parts_of(declaration.link)
    if recipe is None:
        raise InputError(
            "this problem has no closed form: only apa, ara, apra, min_power and max_rate have one, each with its own "
            "objective. Use solve(), or try a formula of your own with assess"
        )
    if recipe.name in _INSTEAD:
        raise InputError(f"{recipe.name} has no closed form in the paper. Use solve(); {_INSTEAD[recipe.name]}")
    if not parts.is_papers_model or declaration.curves:
        words = textwrap.shorten(parts.description, 120) + ", BLER curves" * bool(declaration.curves)
        raise InputError(
            f"the paper's closed forms do not apply to this link ({words}): they assume equal, i.i.d. Rayleigh streams,"
            " decoded by number with zero-forcing and cancellation, a perfect estimate and ideal codes. Use solve()"
        )
    return recipe


def _allocate(
    recipe: Recipe, strategy: str, setting: Setting, budget: float, nats_per_rate: float
) -> tuple[PaperAllocation, Floats, Floats]:
    """The allocation, and its powers and its rates in the link's units, which keep their budgets to the last bit."""
    if recipe.name == "max_rate":
        found = allocations.greatest_rate(strategy, setting, _bound(recipe))
        rate = found.nats / nats_per_rate
    else:
        total_rate = validation.real("total_rate", _value("total_rate", recipe.total_rate), 0)
        if recipe.name == "min_power":
            found = allocations.least_power(strategy, setting, total_rate * nats_per_rate, _bound(recipe))
        else:
            found = allocations.least_outage(strategy, setting, total_rate * nats_per_rate)
        rate = _within(found.nats / nats_per_rate, total_rate, -1)
    power = found.power * (budget / setting.tx)
    return found, power if recipe.name == "min_power" else _within(power, budget, +1), rate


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


def _multipliers(recipe: Recipe, found: PaperAllocation, mean_power: float, nats_per_rate: float) -> dict[str, float]:
    """Each constraint's price in outage, over the price of the objective."""
    if recipe.name == "min_power" and not found.nats.any():
        return dict.fromkeys(recipe.constraint_names, 0.0)
    logs = {"max_outage": 0.0}
    if found.log_power_price is not None:
        logs["total_power"] = found.log_power_price - math.log(mean_power)
    if found.log_rate_price is not None:
        logs["total_rate"] = found.log_rate_price + math.log(nats_per_rate)
    own = logs[{"min_power": "total_power", "max_rate": "total_rate"}.get(recipe.name, "max_outage")]
    return {name: float(saturating_exp(logs[name] - own)) for name in recipe.constraint_names}


def _notes(
    declaration: Declaration, recipe: Recipe, found: PaperAllocation, appraisal: Appraisal, log_uniform: float
) -> tuple[Note, ...]:
    notes: list[Note] = []

    def note(text: str, is_trouble: bool = False) -> None:
        notes.append(Note(text, Topic.CLOSED_FORM, is_trouble))

    if found.outside_regime:
        note(f"The closed form is used outside its regime: {found.outside_regime}.", is_trouble=True)
    added = [name for name in declaration.constraints if name not in recipe.constraint_names]
    added += [RATE_TABLE] * (declaration.rate_table is not None)
    if appraisal.broken:
        note(f"The closed form knows nothing of what was added, and breaks {_listed(appraisal.broken)}.", True)
    if kept := [name for name in added if name not in appraisal.broken]:
        note(f"The closed form ignores {_listed(kept)}, but happens to comply.")
    real, predicted = appraisal.outages.log_system, found.log_predicted_outage
    if real > 0:
        note('This outage exceeds 1: equation 6 holds only at low outage. Use model="exact".')
    if found.nats.any() and abs(real - predicted) > math.log(_FAR_FROM_PREDICTION):
        note(
            f"The paper predicts an outage of {probability_text(predicted)}, over twofold from the real one: its "
            "asymptote is not reached here, so its multipliers are rough too. Compare with solve()."
        )
    if real > log_uniform + _ROUNDING:
        text = "This allocation is worse than a uniform one with the same totals. Use solve()."
        note(text, is_trouble=not found.outside_regime)
    return tuple(notes)


def _listed(names: Iterable[str]) -> str:
    return in_words([name if name == RATE_TABLE else repr(name) for name in names])
