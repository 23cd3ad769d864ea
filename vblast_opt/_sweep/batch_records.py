"""The answers of a batch, put into the user's units."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from .._link.parts import parts_of
from .._outage.choice import outage_model
from .._solvers.task import OPTIMAL_GAP
from .._validation import Floats
from .records import ROWS, STATUSES, Records, flattened, units_of
from .template import Template


class Answers(Protocol):
    @property
    def log_hazards(self) -> Floats: ...
    @property
    def log_sum(self) -> Floats: ...
    @property
    def power_elasticity(self) -> Floats: ...
    @property
    def rate_elasticity(self) -> Floats: ...
    @property
    def residuals(self) -> Floats: ...


def allocation_values(template: Template, alpha: Floats, nats: Floats, answers: Answers) -> dict[str, Floats]:
    """All that follows from the allocations alone."""
    declaration, units = template.declaration, parts_of(template.declaration.link).units
    model, log_total = declaration.outage_model, answers.log_sum
    log_outage = log_exact = model.system_scale.log_outage(log_total)
    if declaration.model != "exact":
        exact = template.shifted(outage_model(declaration.link, "exact"))
        log_exact = exact.system_scale.log_outage(np.logaddexp.reduce(exact.log_hazards(alpha.T, nats.T), axis=1))
    outage, hazards = np.exp(log_outage), np.exp(answers.log_hazards)
    elasticity = np.where(log_total > -np.inf, np.exp(model.system_scale.log_derivative(log_total) - log_outage), 0.0)
    values = {
        "power": alpha if units.power_per_alpha == 1 else alpha * units.power_per_alpha,
        "rate": nats if units.nats_per_rate == 1 else nats / units.nats_per_rate,
        "stream_outage": -np.expm1(-hazards) if model.stream_scale.saturates else hazards,
        "power_sensitivity": np.abs(answers.power_elasticity * elasticity),
        "rate_sensitivity": answers.rate_elasticity * elasticity,
        "outage": outage,
        "log_outage": log_outage,
        "exact_outage": outage if log_exact is log_outage else np.exp(log_exact),
        "residuals": answers.residuals,
    }
    if (order := declaration.link.order) is not None:
        values["decoding_order"] = np.broadcast_to(np.array(order, float)[:, None], nats.shape)
    return values


def batch_records(template: Template, values: dict[str, Floats], named: Mapping[str, Mapping[str, Floats]]) -> Records:
    """`named` holds the multipliers, effects and variables, each by name and with the points along a last axis."""
    labels = {}
    for name, arrays in named.items():
        if entries := flattened(arrays, trailing=1):
            labels[ROWS[name]], values[name] = tuple(entries), np.array(list(entries.values()))
    unproven = "feasible" if template.declaration.rate_table else "locally_optimal"
    status = np.where(values["gap"] <= OPTIMAL_GAP, STATUSES.index("optimal"), STATUSES.index(unproven)).astype(np.int8)
    return Records(template.index, status, "batched", values, labels, "", units_of(template.declaration))
