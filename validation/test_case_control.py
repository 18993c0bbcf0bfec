"""The ECM estimator against Tables 1 to 3 of Chen, Hsu and Malone (2009)."""

import numpy as np
import pytest

QUANTITIES = [
    "frailty_var",
    "log_hr[carrier]",
    "log_hr[z]",
    "allele_freq",
    *(f"cumulative_hazard[{age}]" for age in (40, 50, 60, 70)),
]
# Scenario a's biases and standard errors, by allele frequency, hazard ratio and frailty variance.
PAPER = {
    (0.05, 5, 0.5): (
        [0.004, -0.021, -0.002, 0.0011, 0.0002, 0.0003, 0.0007, 0.0009],
        [0.247, 0.234, 0.099, 0.0074, 0.0038, 0.0076, 0.0146, 0.0265],
    ),
    (0.05, 5, 1.5): (
        [0.006, -0.026, 0.005, 0.0011, 0.0, 0.0006, 0.0011, 0.0031],
        [0.479, 0.284, 0.100, 0.0079, 0.0036, 0.0081, 0.0163, 0.0309],
    ),
    (0.2, 2, 0.5): (
        [-0.003, -0.008, -0.001, 0.0017, 0.0001, 0.0007, 0.0013, 0.0009],
        [0.257, 0.194, 0.100, 0.0167, 0.0039, 0.0081, 0.0161, 0.0314],
    ),
    (0.2, 2, 1.5): (
        [0.030, -0.012, -0.004, 0.0020, 0.0002, 0.0004, 0.0015, 0.0027],
        [0.454, 0.216, 0.096, 0.0175, 0.0041, 0.0091, 0.0187, 0.0363],
    ),
}
settings = pytest.mark.parametrize("setting", PAPER, ids=lambda setting: "-".join(map(str, setting)))


def options(setting):
    return dict(zip(("allele_freq", "hazard_ratio", "frailty_var"), map(float, setting)))


@settings
def test_scenario_a(study, setting):
    table = study("case-control", ["ecm"], runs=500, **options(setting)).loc["ecm"].loc[QUANTITIES]
    bias, se = map(np.array, PAPER[setting])
    assert (table["failures"] <= 5).all()
    # Both biases carry Monte Carlo error; 3 standard errors allow for the 32 comparisons.
    assert (table["bias"].abs() <= np.abs(bias) + 3 * np.hypot(table["bias_mcse"], se / np.sqrt(500))).all()
    assert (np.abs(table["se"] / se - 1) <= 0.15).all()


@settings
@pytest.mark.parametrize("scenario", "bcd")
def test_two_phase_bias(study, scenario, setting):
    table = study("case-control", ["ecm"], runs=500, scenario=scenario, **options(setting)).loc["ecm"].loc[QUANTITIES]
    assert (table["failures"] <= 5).all()
    assert (table["bias"].abs() < table["se"] / 4).all()


def test_two_phase_coverage(study):
    table = (
        study("case-control", ["ecm:bootstrap=200"], runs=500, scenario="d").loc["ecm:bootstrap=200"].loc[QUANTITIES]
    )
    assert table["coverage"].between(0.92, 0.98).all()
