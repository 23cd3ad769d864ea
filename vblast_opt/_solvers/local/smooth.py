"""A task's constraints as smooth functions g ≤ 0 with two derivatives: the linear rows, the cones, the outage rows."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._validation import Floats
from ..program.cones import Block, ConeProgram, Indices, triangle_layout
from ..task import Task


class ConeFunction(NamedTuple):
    """g(s), convex and of degree 1, so that −∇g lies in the dual cone."""

    value: float
    gradient: Floats
    hessian: Floats


class Linearization(NamedTuple):
    """Derivatives are by the scaled variables, then by τ."""

    values: Floats
    magnitudes: Floats
    jacobian: Floats
    cone_gradients: list[Floats]
    cone_hessians: list[Floats]
    levels: Floats
    log_slopes: Floats
    """ln xH′ for each stream; −∞ if it is silent."""
    growth: Floats
    elasticity: Floats
    """xH′/H."""
    rate_factor: Floats
    """d ln x / d ln R."""


class SmoothRows:
    def __init__(self, task: Task, x: Floats, scale: Floats, with_cones: bool = True) -> None:
        self.task, program = task, task.program
        self.linear = program.cones.linear
        blocks = program.cones.blocks if with_cones else ()
        self.first_outage = self.linear + len(blocks)
        self.count = self.first_outage + len(task.rows)
        self._blocks = [(block, *self._arranged(block, x, scale)) for block in blocks]
        positive = [rows[_positive_entries(block)] for block, rows, _ in self._blocks]
        self.positive_rows = np.concatenate([np.empty(0, np.intp), *positive])
        """The rows whose slack must stay above 0 for the cones' functions to be defined."""

    def _arranged(self, block: Block, x: Floats, scale: Floats) -> tuple[Indices, Indices]:
        """The block's rows, and the columns in them. Of a rotated cone's u and v, the safer divisor comes second."""
        program = self.task.program
        rows = np.arange(block.rows.start, block.rows.stop)
        if block.kind == "soc":
            pair = rows[:2]
            varying = program.absolute[pair] @ scale
            safety = (program.limits[pair] - program.matrix[pair] @ x) / np.maximum(
                varying, 1e-300 + 1e-9 * varying.max()
            )
            rows[:2] = pair[np.argsort(safety)]
        return rows, np.flatnonzero(program.matrix[rows].any(axis=0))

    def linearize(self, x: Floats, scale: Floats) -> Linearization | None:
        """None outside the domain."""
        task, program = self.task, self.task.program
        slack, magnitude = program.slack(x), program.magnitude(x)
        power, nats = task.allocation(x)
        sending = task.covered & (nats > 0)
        if (slack[self.positive_rows] <= 0).any() or (power[sending] <= 0).any():
            return None
        values, magnitudes = np.empty(self.count), np.ones(self.count)
        jacobian = np.zeros((self.count, len(x) + 1))
        values[: self.linear], magnitudes[: self.linear] = -slack[: self.linear], magnitude[: self.linear]
        jacobian[: self.linear, :-1] = program.matrix[: self.linear] * scale
        gradients, hessians = [], []
        for index, (block, rows, columns) in enumerate(self._blocks, self.linear):
            cone = _cone_function(block, slack[rows])
            part = program.matrix[np.ix_(rows, columns)] * scale[columns]
            values[index], magnitudes[index] = cone.value, np.abs(cone.gradient) @ magnitude[rows]
            jacobian[index, columns] = -cone.gradient @ part
            gradients.append(cone.gradient)
            hessians.append(part.T @ cone.hessian @ part)

        safe_nats = np.where(sending, nats, 1.0)
        share = task.model.hazard(
            np.where(sending, task.model.log_threshold(np.where(sending, power, 1.0), safe_nats), -9.0)
        )
        log_sums = task.rows.log_sums(np.where(sending, share.log_value, -np.inf))
        excess = log_sums - task.rows.log_bounds
        tau = excess[task.rows.minimized].max(initial=-np.inf)
        if task.minimizes_outage and tau == -np.inf:
            return None
        outage = slice(self.first_outage, None)
        levels = task.rows.levels(tau)
        values[outage], magnitudes[outage] = log_sums - levels, 1 + np.abs(levels)
        log_slopes, rate_factor = np.where(sending, share.log_slope, -np.inf), safe_nats / -np.expm1(-safe_nats)
        log_sums = np.where(log_sums > -np.inf, log_sums, levels)[:, None]
        if task.power.free:
            jacobian[outage, task.power.columns] = -np.exp(np.where(task.rows.masks, log_slopes - log_sums, -np.inf))
        if task.rate.free:
            by_rate = np.where(sending, log_slopes + np.log(rate_factor), self._log_silent_slopes(power, scale))
            by_rate = np.where(task.rows.masks, by_rate - log_sums, -np.inf)
            jacobian[outage, task.rate.columns] = np.exp(np.minimum(by_rate, 200.0))
        jacobian[outage, -1] = -1.0 * task.rows.minimized
        elasticity = np.exp(share.log_slope - share.log_value)
        return Linearization(
            values,
            magnitudes,
            jacobian,
            gradients,
            hessians,
            levels,
            log_slopes,
            share.slope_elasticity,
            elasticity,
            rate_factor,
        )

    def _log_silent_slopes(self, power: Floats, scale: Floats) -> Floats:
        """ln dH/dR at R = 0, scaled. Only a stream of shape 1 has a slope there."""
        sloped = (self.task.model.shapes == 1) & (power > 0)
        log_slopes = np.log(scale[self.task.rate.columns]) - np.log(np.where(sloped, power, 1.0))
        return np.where(sloped, log_slopes - self.task.model.log_snr, -np.inf)

    def cone_hessian(self, at: Linearization, multipliers: Floats) -> Floats:
        """The cones' part of the Lagrangian's Hessian."""
        hessian = np.zeros((at.jacobian.shape[1],) * 2)
        for index, (_, _, columns) in enumerate(self._blocks):
            hessian[np.ix_(columns, columns)] += multipliers[self.linear + index] * at.cone_hessians[index]
        return hessian

    def hessian(self, at: Linearization, multipliers: Floats, log_weight: Floats, nats: Floats) -> Floats:
        """Of the Lagrangian, with each outage row counted as Σ H, which is more convex than its logarithm."""
        task = self.task
        hessian = self.cone_hessian(at, multipliers)
        pull = np.exp(np.minimum(log_weight + at.log_slopes, 200.0))
        power, rate = task.power.columns, task.rate.columns
        if task.power.free:
            hessian[power, power] += pull * (at.growth + 1)
        if task.rate.free:
            hessian[rate, rate] += pull * at.rate_factor**2 * (np.maximum(at.growth - 1, 0) - np.expm1(-nats))
        if task.power.free and task.rate.free:
            hessian[power, rate] -= pull * at.growth * at.rate_factor
            hessian[rate, power] = hessian[power, rate]
        return hessian

    def multipliers(self, at: Linearization, duals: Floats, outage_duals: Floats) -> Floats:
        """One multiplier for each smooth row, from the duals of the cone program."""
        cones = [
            abs(duals[rows] @ gradient) / (gradient @ gradient)
            if block.kind == "psd"
            else abs(duals[rows[-1 if block.kind == "power" else 0]])
            for (block, rows, _), gradient in zip(self._blocks, at.cone_gradients, strict=True)
        ]
        return np.concatenate([duals[: self.linear], cones, outage_duals])

    def duals(self, at: Linearization, multipliers: Floats) -> Floats:
        duals = np.zeros(len(self.task.program.limits))
        duals[: self.linear] = multipliers[: self.linear]
        for index, (_, rows, _) in enumerate(self._blocks):
            duals[rows] = -multipliers[self.linear + index] * at.cone_gradients[index]
        return duals


def supporting_duals(program: ConeProgram, x: Floats, scale: Floats) -> Iterator[tuple[slice, Floats]]:
    """For each cone, its rows and a z with z·slack ≥ 0 on all of it: the plane that touches it near x."""
    slack, size = program.slack(x), program.magnitude(scale)
    for block in program.cones.blocks:
        order = np.arange(block.rows.stop - block.rows.start)
        own, own_size = slack[block.rows], size[block.rows]
        if block.kind == "soc" and own[0] * own_size[1] > own[1] * own_size[0]:
            order[:2] = 1, 0
        own, positive = own[order], _positive_entries(block)
        own[positive] = np.maximum(own[positive], 1e-4 * own_size[order][positive])
        if (own[positive] > 0).all():
            yield block.rows, -_cone_function(block, own).gradient[order]


def _positive_entries(block: Block) -> slice:
    return {"soc": slice(1, 2), "exp": slice(1, 3), "power": slice(0, -1), "psd": slice(0, 0)}[block.kind]


def _cone_function(block: Block, slack: Floats) -> ConeFunction:
    size = len(slack)
    hessian = np.zeros((size, size))
    if block.kind == "soc":  # ‖w‖²/v − u
        v, ratio = slack[1], slack[2:] / slack[1]
        tilted = np.hstack([-ratio[:, None], np.eye(size - 2)])
        hessian[1:, 1:] = 2 / v * tilted.T @ tilted
        return ConeFunction(ratio @ slack[2:] - slack[0], np.concatenate([[-1, -ratio @ ratio], 2 * ratio]), hessian)
    if block.kind == "exp":  # x + y·ln(y/z)
        x, y, z = slack
        hessian[1:, 1:] = np.outer([1, -y / z], [1, -y / z]) / y
        return ConeFunction(x + y * np.log(y / z), np.array([1, np.log(y / z) + 1, -y / z]), hessian)
    if block.kind == "power":  # |z| − Π x^exponent
        mean, slopes = np.exp(np.log(slack[:-1]) @ block.exponents), np.array(block.exponents) / slack[:-1]
        hessian[:-1, :-1] = mean * (np.diag(slopes / slack[:-1]) - np.outer(slopes, slopes))
        return ConeFunction(abs(slack[-1]) - mean, np.append(-mean * slopes, np.copysign(1, slack[-1])), hessian)
    # Minus the least eigenvalue, which is smooth while that is simple.
    entries, weights = triangle_layout(size)
    eigenvalues, vectors = np.linalg.eigh(slack[entries] * weights)
    couplings = np.array(
        [np.bincount(entries.ravel(), (np.outer(v, vectors[:, 0]) * weights).ravel()) for v in vectors.T]
    )
    spacing = np.maximum(eigenvalues[1:] - eigenvalues[0], 1e-12 * np.abs(eigenvalues).max() + 1e-300)
    return ConeFunction(-eigenvalues[0], -couplings[0], 2 * (couplings[1:].T / spacing) @ couplings[1:])
