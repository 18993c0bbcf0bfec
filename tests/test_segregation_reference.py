"""Several diseases, the polygene and other kinds of inheritance, against values from other software."""

import json

import numpy as np
import pandas as pd
import pytest

import bayespen as bp


def reference(shared):
    return json.loads((shared / "reference/segregation.json").read_text())


def model_of(shared, entry):
    options = dict(entry["model"])
    if "incidence" in options:
        options["incidence"] = shared / "data" / options["incidence"]
    return bp.Model(bp.read_families(shared / "data" / entry["data"], disease=entry["disease"]), **options)


@pytest.mark.parametrize("number", range(19))
def test_likelihoods(shared, number):
    entry = reference(shared)["likelihoods"][number]
    assert model_of(shared, entry).loglik(entry["params"]).to_dict() == pytest.approx(entry["loglik"], abs=1e-5)


def test_maximum_likelihood(shared):
    entry = reference(shared)["ml"]
    found = model_of(shared, entry).estimate()
    summary = found.summary()
    assert found.converged and found.loglik == pytest.approx(entry["loglik"], abs=1e-4)
    for name, sd in entry["sd"].items():
        assert summary.loc[name, "estimate"] == pytest.approx(entry["estimate"][name], abs=0.02 * sd)
        assert summary.loc[name, "sd"] == pytest.approx(sd, rel=0.03)
    risks = found.penetrance(70, entry["at"] | {"carrier": 1}).set_index("disease")["estimate"]
    assert risks.to_dict() == pytest.approx(entry["penetrance_70"], abs=5e-4)


def mendel(shared, table, **options):
    rates = shared / "data/rates/england_breast.csv"
    fixed = {"log_hr[carrier, age=0-20]": 0}
    return bp.Model(
        table,
        incidence=rates,
        subset="sex == 'F'",
        allele_freq=0.0004,
        age_varying="carrier",
        hr_cuts=[20],
        fixed=fixed,
        **options,
    )


def test_an_onset_on_the_edge_of_a_band_takes_the_later_rate_as_in_mendel(shared):
    found = mendel(shared, shared / "data/real/mendel_example.csv", dependence="none", ascertainment="none").estimate()
    assert found.loglik == pytest.approx(-40.13995, abs=0.005)
    np.testing.assert_allclose(found.summary()[["estimate", "sd"]], [[2.867, 0.6223]], atol=0.005)


@pytest.mark.parametrize(("log_hr", "sd", "expected"), [(1.264, 1.28801, -18.10929), (2.0, 1.27762, -18.22580)])
def test_the_polygene_agrees_with_mendel(shared, log_hr, sd, expected):
    table = pd.read_csv(shared / "data/real/mendel_example.csv").query("family == 1")
    model = mendel(shared, table.assign(proband=table["id"] == 10), dependence="polygenic", ascertainment="proband")
    found = model.loglik({"log_hr[carrier, age=20+]": log_hr, "polygenic_sd": sd})
    assert found.item() == pytest.approx(expected, abs=0.005)
