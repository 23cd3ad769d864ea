"""A task's multipliers and outage bounds, as each stream sees them."""

import numpy as np

from .._outage.separable import Prices
from .._validation import Floats
from .task import Task


def stream_prices(task: Task, gradient: Floats, log_weight: Floats) -> Prices:
    """The prices in a gradient of the Lagrangian's linear part. A fixed quantity has none."""
    zero = np.zeros(len(task.model))
    power = gradient[task.power.columns] if task.power.free else zero
    return Prices(log_weight, power, -gradient[task.rate.columns] if task.rate.free else zero)


def allowed_log_gain(task: Task, levels: Floats, shared: bool = True) -> Floats:
    """ln γx at which each stream uses up its part of the outage rows' room."""
    return task.model.log_gain_at(task.rows.log_allowances(levels, shared))
