"""The estimating equations against Zhong and Cook (2018), and against the full likelihood."""

import pytest

import bayespen as bp

SETS = ["cgee2:equations=G-W", "cgee2:equations=GI-WPI"]


def test_bias_and_coverage(study):
    table = study("registry", [*SETS, "ml"], runs=500, association="structured").loc[SETS]
    assert (table["failures"] <= 5).all()
    assert (table["bias"].abs() < table["se"] / 4).all()
    assert table["coverage"].between(0.92, 0.98).all()


@pytest.mark.parametrize("equations", ["G-W", "GI-WPI"])
def test_sample_size(equations):
    found = bp.power(equations=equations)
    print(found)
    assert found["families"] == pytest.approx(420, rel=0.05)


def test_a_clayton_truth_costs_more_power_under_the_full_equations():
    found = {equations: bp.power(equations=equations, copula="clayton") for equations in ("G-W", "GI-WPI")}
    print(found)
    assert found["G-W"]["gaussian_plan"]["power"] < found["GI-WPI"]["gaussian_plan"]["power"] < 0.8
