"""The efficient estimator against Tables 1 to 3 of the onset paper."""

import numpy as np
import pytest

import bayespen as bp

# Means and standard deviations, by the number of controls.
PAPER = {
    200: ([0.10389, 0.25799, 0.50876, 0.76353, 0.91866], [0.02129, 0.03652, 0.05693, 0.06160, 0.05493]),
    400: ([0.10371, 0.25798, 0.51474, 0.76380, 0.91877], [0.02029, 0.03757, 0.05729, 0.06164, 0.05079]),
    100: ([0.10297, 0.25844, 0.50829, 0.75773, 0.91418], [0.01994, 0.03872, 0.05755, 0.06645, 0.06082]),
}


@pytest.mark.parametrize("controls", PAPER)
def test_tables(study, controls):
    table = study("onset", ["efficient"], runs=1000, controls=controls)
    mean, sd = PAPER[controls]
    assert (table["failures"] == 0).all()
    assert np.abs(table["mean"] - mean).max() <= 0.015
    assert np.abs(table["se"] / sd - 1).max() <= 0.15
    assert (table["coverage"] >= 0.9).all()


def test_ever_is_recovered(show):
    """Enrolment reaches past the last onset; without that, only the risk by the oldest age is identified."""
    families = bp.simulate("onset", seed=1, cases=4000, controls=4000, ever=0.6, oldest=1.5)
    model = bp.OnsetModel(families, ever=None, baseline="piecewise", cuts=[0.3, 0.5, 0.7, 0.8, 0.9, 0.95])
    for name, result in (("efficient", model.estimate()), ("posterior", model.fit(seed=1, chains=2))):
        ever = show(result.summary(), name).loc["ever"]
        assert result.converged
        assert ever["lower"] < 0.6 < ever["upper"]
        assert ever["estimate"] == pytest.approx(0.6, abs=0.1)
