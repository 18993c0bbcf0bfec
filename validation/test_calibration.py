"""Simulation-based calibration under selection, and what goes wrong without each part of the model."""

import numpy as np
import pytest

SMALL = {"families": 20, "children": 3, "grandchildren": 1, "allele_freq": 0.02}
CASES = {
    "gamma": ("extended", SMALL, "nuts:chains=2:tune=200:draws=1000"),
    "lognormal": ("extended", SMALL | {"dependence": "lognormal"}, "nuts:chains=2:tune=200:draws=1000"),
    "copula": ("registry", {"families": 25, "association": "structured"}, "nuts:chains=2:tune=200:draws=800"),
    "kinship": ("extended", SMALL | {"dependence": "kinship", "families": 12}, "nuts:chains=2:tune=250:draws=1000"),
}


@pytest.mark.parametrize("dependence", CASES)
def test_calibration(study, dependence):
    design, options, estimator = CASES[dependence]
    table = study(design, [estimator], runs=230, calibrate=True, **options).loc[estimator]
    assert (table["runs"] - table["failures"] >= 200).all()
    assert (table["rank_p"] > 0.05 / len(table)).all()
    assert table.filter(like="penetrance", axis=0)["coverage"].between(0.92, 0.98).all()


def test_without_the_correction_or_the_frailty(study):
    wrong = ["ml:ascertainment=none", "ml:dependence=none"]
    table = study("extended", ["ml", *wrong], runs=300, families=100).xs("penetrance[70]", level="quantity")
    assert 0.92 <= table.loc["ml", "coverage"] <= 0.98
    assert (table.loc[wrong, "bias"] > 0.05).all()
    assert (table.loc[wrong, "coverage"] < 0.6).all()


@pytest.mark.parametrize("size", ["three", "large"])
def test_exact_likelihood_against_pairs(study, size):
    if size == "three":
        table = study("case-control", ["ml", "ecm"], runs=300)
    else:
        options = {"families": 100, "children": 5, "grandchildren": 3, "selection": "affected", "allele_freq": 0.05}
        table = study(
            "extended",
            {name: {"method": name, "ascertainment": "proband"} for name in ("ml", "ecm")},
            runs=300,
            **options,
        )
    names = ["log_hr[carrier]", "frailty_var"]
    ratio = table.loc["ecm"].loc[names, "rmse"] / table.loc["ml"].loc[names, "rmse"]
    assert np.all(ratio > (0.95 if size == "three" else 1.2))
