"""Penetrance, personal risk and the predictive checks."""

import brute
import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import bayespen as bp

AT = {"weibull_shape": 3.5, "weibull_scale": 100.0, "allele_freq": 0.07, "log_hr[carrier]": 1.5, "log_hr[z]": 0.3}
SPREADS = {"none": {}, "gamma": {"frailty_var": 1.3}, "lognormal": {"frailty_sd": 1.1}}


def test_the_frailty_paper_s_figures(examples):
    """Log hazard ratio 2.354, variance 0.948, and non-carriers' risks of 0.021 by 50 and 0.102 by 80."""
    by_50, by_80 = ((1 - np.array([0.021, 0.102])) ** -0.948 - 1) / 0.948
    shape = np.log(by_80 / by_50) / np.log(80 / 50)
    at = {
        "weibull_shape": shape,
        "weibull_scale": 80 / by_80 ** (1 / shape),
        "log_hr[carrier]": 2.354,
        "frailty_var": 0.948,
        "allele_freq": 0.00181,
    }
    fit = brute.fit_at(bp.Model(examples / "families.csv", baseline="weibull"), at)
    np.testing.assert_allclose(fit.penetrance([80])["estimate"], [0.102, 0.55], atol=0.003)
    assert fit.hazard_ratio([80])["estimate"].item() == pytest.approx(5.47, abs=0.01)
    family = pd.DataFrame(
        {"family": 1, "relation": ["proband", "mother"], "age": [40, 38], "affected": [0, 1], "carrier": [1, None]}
    )
    assert fit.predict(family, [80])["estimate"][0] == pytest.approx(
        0.75, abs=0.04
    )  # and not the paper's plug-in 0.864


@pytest.mark.parametrize("dependence", SPREADS)
def test_penetrance_and_the_population_s_hazard_ratio(dependence):
    at = AT | SPREADS[dependence]
    fit = brute.fit_at(
        bp.Model(
            brute.random_families(np.random.default_rng(0)), "carrier + z", baseline="weibull", dependence=dependence
        ),
        at,
    )
    nodes, weight = brute.frailties(at)
    well = np.array(
        [[weight @ np.exp(-nodes * (age / 100) ** 3.5 * np.exp(1.5 * c + 0.6)) for age in (70, 70.001)] for c in (0, 1)]
    )
    found = fit.penetrance([70], {"z": 2})
    assert list(found) == ["age", "carrier", "z", "estimate", "lower", "upper"]
    np.testing.assert_allclose(found["estimate"], 1 - well[:, 0], atol=1e-6)
    hazard = np.log(well[:, 0] / well[:, 1])
    assert fit.hazard_ratio([70], {"z": 2})["estimate"].item() == pytest.approx(hazard[1] / hazard[0], rel=1e-4)
    with pytest.raises(bp.ModelError, match="Unknown covariate"):
        fit.penetrance([70], {"sex": "F"})


@pytest.mark.parametrize("dependence", SPREADS)
def test_personal_risk_against_brute_force(dependence):
    table, at = brute.random_families(np.random.default_rng(len(dependence)), count=2, size=6), AT | SPREADS[dependence]
    fit = brute.fit_at(bp.Model(table, "carrier + z", baseline="weibull", dependence=dependence), at)
    mortality = pd.DataFrame({"age": [0, 70], "hazard": [0.005, 0.04]})
    found, competing = fit.predict(table, [90]), fit.predict(table, [90], mortality)
    assert list(found["estimate"].notna()) == list(table["affected"] == 0) == list(found["note"] == "")
    for _, family in table.groupby("family"):
        copies, now = brute.joint(family, at, ["all"] * 6, [True] * 6)
        np.testing.assert_allclose(
            found["carrier_probability"][family.index], now.sum(axis=1) @ (copies > 0) / now.sum(), atol=1e-5
        )
        for i in family.index[family["affected"] == 0][:2]:
            ages = np.linspace(family["age"][i], 90, 30)
            well = np.array(
                [
                    brute.joint(
                        family.assign(age=family["age"].mask(family.index == i, a)), at, ["all"] * 6, [True] * 6
                    )[1].sum()
                    for a in ages
                ]
            )
            assert found["estimate"][i] == pytest.approx(1 - well[-1] / well[0], abs=1e-4)
            dead = 0.005 * ages + 0.035 * np.maximum(ages - 70, 0)
            assert competing["estimate"][i] == pytest.approx(
                integrate.trapezoid(np.exp(dead[0] - dead), 1 - well / well[0]), abs=2e-3
            )


def test_a_new_family_must_have_the_covariates(fit):
    family = pd.DataFrame({"id": [1], "age": [40], "affected": [0]})
    with pytest.raises(bp.ModelError, match="Unknown column 'sex'"):
        fit.predict(family, [80])
    found = fit.predict(family.assign(sex="F"), [30, 80])
    assert (
        list(found["note"]) == ["already well at this age", ""]
        and found["lower"][1] < found["estimate"][1] < found["upper"][1]
    )


@pytest.mark.parametrize("status_only", [False, True])
def test_the_checks_respect_the_selection(status_only):
    table = bp.simulate("extended", seed=5, families=1500, frailty_var=1.5).table
    table["age"] = table["age"].mask((table["proband"] == 0) & status_only)
    at = {"weibull_shape": 4, "weibull_scale": 120, "log_hr[carrier]": np.log(8), "allele_freq": 0.005}
    options = {"baseline": "weibull", "ascertainment": "registry"}
    right = brute.fit_at(bp.Model(table, **options), at | {"frailty_var": 1.5}).predictive_checks()
    assert set(right.groups["by"]) == {"all", "age", "genotype", "relationship"} and right.groups["z"].abs().max() < 3
    assert (
        right.groups["observed"][0] == right.families["observed"].sum() == table.query("proband == 0")["affected"].sum()
    )
    wrong = brute.fit_at(bp.Model(table, dependence="none", **options), at).predictive_checks()
    assert wrong.groups["z"].abs().max() > 4
