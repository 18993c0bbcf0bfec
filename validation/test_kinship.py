"""Kinship effects by NUTS: the Minnesota women, and recovery beside a rare gene."""

import pytest

import bayespen as bp

WOMEN = {"formula": "I(parity > 0)", "subset": "sex == 'F' and proband == 0", "ascertainment": "none"}


@pytest.mark.parametrize(
    ("dependence", "name", "expected"), [("lognormal", "frailty_sd", 0.41), ("kinship", "kinship_sd", 1.15)]
)
@pytest.mark.parametrize("baseline", ["spline", "piecewise"])
def test_minnesota(minnesota, show, dependence, name, expected, baseline):
    cuts = {"cuts": [30, 40, 50, 60, 70, 80]} if baseline == "piecewise" else {}
    fit = bp.Model(minnesota, dependence=dependence, baseline=baseline, **cuts, **WOMEN).fit(seed=1)
    found = show(fit.summary()).loc[name]
    print(fit.verdict, fit.warnings)
    assert fit.converged
    assert abs(found["estimate"] - expected) < found["sd"]


def test_gene_and_polygene_are_recovered(show):
    families = bp.simulate(
        "extended", seed=1, families=250, dependence="kinship", selection="affected", allele_freq=0.01, typed=0.5
    )
    fit = bp.Model(families, baseline="weibull", dependence="kinship", ascertainment="registry", allele_freq=0.01).fit(
        seed=1
    )
    summary = show(fit.summary())
    print(fit.verdict, fit.warnings)
    assert fit.converged
    for name, truth in (("log_hr[carrier]", 2.0794), ("kinship_sd", 1.0)):
        assert summary.loc[name, "lower"] < truth < summary.loc[name, "upper"]
        assert summary.loc[name, "sd"] < 0.3
