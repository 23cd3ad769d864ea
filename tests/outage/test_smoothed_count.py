import numpy as np
import pytest
from scipy import integrate, stats

from vblast_opt._outage.codes import Thresholds
from vblast_opt._outage.smoothed_count import merged, smoothed_count


@pytest.mark.parametrize("centre", [-2.5, -1.0, 0.5])
def test_a_curves_many_thresholds_merge_into_few_with_the_same_count(centre):
    log_sinr, width = np.log(np.random.default_rng(1).gamma(2, size=5000)), 0.3
    needed = stats.norm(centre, 0.15)
    nodes, step = np.linspace(centre - 0.9, centre + 0.9, 121, retstep=True)
    few = merged(Thresholds(nodes, needed.logpdf(nodes) + np.log(step), 0 * nodes, 0 * nodes), width)

    def failing(threshold):
        return needed.pdf(threshold) * stats.norm.cdf(threshold, log_sinr, width).mean()

    outage = -np.expm1(-np.exp(smoothed_count(log_sinr, few, width).log_hazard))
    assert len(few.log_sinr) <= 16
    assert outage == pytest.approx(integrate.quad(failing, centre - 0.9, centre + 0.9)[0], rel=1e-3)


@pytest.mark.parametrize("centre", [-9.0, -2.5, 0.5, 5.0])
def test_a_count_of_many_samples_equals_the_plain_sum(centre):
    log_sinr, width = np.log(np.random.default_rng(2).gamma(2, size=40_000)), 0.3
    nodes, weights, slopes = centre + np.linspace(-0.6, 0.6, 7), np.arange(1, 8) / 28, np.linspace(1, 2, 7)
    count = smoothed_count(log_sinr, Thresholds(nodes, np.log(weights), slopes, 0 * nodes), width)

    outage, success = (
        weights @ side(nodes[:, None], log_sinr, width).mean(1) for side in (stats.norm.cdf, stats.norm.sf)
    )
    hazard = -np.log1p(-outage) if outage < 0.5 else -np.log(success)
    density = weights[:, None] * stats.norm.pdf(nodes[:, None], log_sinr, width) / (len(log_sinr) * hazard * success)
    assert count.log_hazard == pytest.approx(np.log(hazard), abs=1e-8)
    assert count.by_rate == pytest.approx(slopes @ density.sum(axis=1), rel=1e-8)
    np.testing.assert_allclose(count.by_sample, -density.sum(axis=0), rtol=1e-7, atol=1e-12)
