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
