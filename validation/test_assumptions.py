"""Ordinary studies that break an assumption, and sound ones: what the audit says, and how far out `ml` is."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayespen as bp
from bayespen.studies import designs
from bayespen.studies.segregation import Segregation

REGISTRY = {"baseline": "weibull", "ascertainment": "registry", "allele_freq": 0.005}
RATES = designs.make("extended", {}).incidence()
CLINIC = {"ascertainment": "retrospective", "allele_freq": 0.005, "incidence": RATES}
OLDEST_GENERATION = (1, 2)


def families(count=1500, **options):
    """Carriers have a hazard ratio of 8, and a risk by 70 of 51%."""
    return bp.simulate("extended", seed=3, families=count, **{"typed": 0.5} | options).table


def at_random(table, share):
    return (np.random.default_rng(0).random(len(table)) < share) & (table["proband"] == 0)


def made_well(table, who):
    return table.assign(affected=table["affected"].mask(who, 0), age=table["age"].mask(who, table["last_age"]))


def chosen_by(table, counted, chance):
    """Keep each family with a chance that depends on how many of its members are counted."""
    counts = counted.groupby(table["family"]).sum()
    return table[table["family"].isin(counts.index[np.random.default_rng(0).random(len(counts)) < chance(counts)])]


def wrong_tests(table):
    return table.assign(carrier=table["carrier"].mask(at_random(table, 0.02), 1 - table["carrier"]))


def negatives_unrecorded(table):
    return table.assign(carrier=table["carrier"].mask(at_random(table, 0.5) & (table["carrier"] == 0)))


def well_untested(table):
    return table.assign(carrier=table["carrier"].mask(at_random(table, 0.7) & (table["affected"] == 0)))


def surgery_unrecorded(table):
    return made_well(table, at_random(table, 0.3) & (table["carrier"] == 1) & (table["age"] > 40))


def cases_unreported(table):
    return made_well(table, at_random(table, 0.3) & table["carrier"].isna())


def entered_twice(table):
    again = table[table["family"].astype(int) % 5 == 0]
    return pd.concat([table, again.assign(family=again["family"] + "b")], ignore_index=True)


def earlier_cohort_spared(table):
    age = table["age"].mask(
        table["id"].astype(int).isin(OLDEST_GENERATION) & (table["affected"] == 1), 1.19 * table["age"]
    )
    return made_well(table.assign(age=age), age > table["last_age"])  # at a shape of 4, that halves the hazard


def likelier_with_cases(table):
    return chosen_by(table, table["affected"], lambda cases: cases / 6)


def likelier_with_ill_carriers(table):
    return chosen_by(table, table["affected"] * table["carrier"], lambda carriers: carriers / 4)


def half_from_a_clinic(table):
    kept = table.groupby("family")["affected"].transform("sum").ge(3) | (table["family"].astype(int) % 2 == 0)
    return table[kept].assign(ascertainment="proband")


def genotype_unmarked(table):
    return table.assign(selected_on=np.where(table["proband"] == 1, "outcome", ""))


#: By name: what is done to sound families, their design, the model, and the finding if the data can show the fault.
BROKEN = {
    "sound": (None, {}, REGISTRY, ""),
    "2% of tests are wrong": (wrong_tests, {}, REGISTRY, "refused"),
    "the well are tested less": (well_untested, {}, REGISTRY, ""),
    "half of negative tests are unrecorded": (negatives_unrecorded, {}, REGISTRY, ""),
    "30% of tested carriers have unrecorded surgery at 40": (surgery_unrecorded, {}, REGISTRY, ""),
    "30% of untested cases are unreported": (cases_unreported, {}, REGISTRY, ""),
    "a fifth of families are entered twice": (entered_twice, {}, REGISTRY, ""),
    "the oldest generation has half the hazard": (earlier_cohort_spared, {}, REGISTRY, ""),
    "no shared risk in the model": (None, {}, REGISTRY | {"dependence": "none"}, ""),
    "allele frequency ten times too low": (None, {}, REGISTRY | {"allele_freq": 0.0005}, ""),
    "none, for affected carriers": (None, {}, REGISTRY | {"ascertainment": "none"}, "selected-on-outcome"),
    "genotypes, for affected carriers": (None, {}, REGISTRY | {"ascertainment": "genotypes"}, "selected-on-outcome"),
    "case-control, for carriers": (None, {}, REGISTRY | {"ascertainment": "case-control"}, "selected-on-genotype"),
    "marked, without the proband's test": (
        genotype_unmarked,
        {},
        REGISTRY | {"ascertainment": "marked"},
        "selected-on-genotype",
    ),
    "proband, for three cases": (
        None,
        {"least_cases": 3},
        REGISTRY | {"ascertainment": "proband"},
        "selected-on-outcome",
    ),
    "registry, for three cases": (None, {"least_cases": 3}, REGISTRY, "selected-on-outcome"),
    "registry, likelier with more cases": (likelier_with_cases, {"count": 3000}, REGISTRY, ""),
    "by-family, with clinic families as proband": (
        half_from_a_clinic,
        {},
        REGISTRY | {"ascertainment": "by-family"},
        "",
    ),
    "sound, retrospective": (None, {}, CLINIC, ""),
    "retrospective, likelier with more ill carriers": (likelier_with_ill_carriers, {"count": 3000}, CLINIC, ""),
}


def broken_study(name):
    warnings.simplefilter("ignore")
    change, design, options, _ = BROKEN[name]
    table = families(**design)
    try:
        estimate = bp.Model(change(table) if change else table, **options).estimate()
    except bp.DataError:
        return {"study": name, "findings": "refused"}
    return {
        "study": name,
        "findings": " ".join(finding["name"] for finding in estimate.findings),
        "hazard_ratio": np.exp(estimate.summary().loc["log_hr[carrier]", "estimate"]),
        "risk": estimate.penetrance(70, {"carrier": 1})["estimate"].iloc[0],
    }


def test_studies_that_break_an_assumption(replicate, show):
    table = show(replicate(broken_study, list(BROKEN)).set_index("study"))
    for name, (*_, finding) in BROKEN.items():
        assert finding in table.loc[name, "findings"], name
    assert table.loc[["sound", "the well are tested less"], "risk"].between(0.47, 0.55).all()


#: By name: the design's options, and what the model leaves out.
MISSPECIFIED = {
    "sound": ({}, {}),
    "X-linked, taken as autosomal": ({"inheritance": "x-linked"}, {"inheritance": "autosomal"}),
    "imprinted, taken as dominant": ({"origin": "paternal"}, {"formula": "carrier"}),
    "a tenth of carriers are new mutations": ({"mutation_rate": 5e-5}, {"mutation_rate": 0}),
    "hazard ratio falls to a quarter at 50": ({"late_ratio": 0.25}, {"age_varying": None, "hr_cuts": None}),
    "rates are half the population's": ({}, {}),
}


def misspecified_study(name):
    warnings.simplefilter("ignore")
    design = Segregation(families=600, **MISSPECIFIED[name][0])
    options = design.model() | MISSPECIFIED[name][1]
    if name.startswith("rates"):
        options["incidence"]["rate_per_100000"] /= 2
    found = {"study": name, "truth": design.penetrance(70)}
    try:
        table = bp.read_families(design.table(np.random.default_rng(3)), disease=design.DISEASES)
        estimate = bp.Model(table, **options).estimate()
    except bp.DataError:
        return found | {"findings": "refused"}
    risk = estimate.penetrance(70, design.AT | {"carrier": 1}).iloc[0]
    names = " ".join(finding["name"] for finding in estimate.findings)
    return found | {"findings": names} | risk[["estimate", "lower", "upper"]].to_dict()


def test_a_wrong_genetic_model_or_wrong_rates(replicate, show):
    table = show(replicate(misspecified_study, list(MISSPECIFIED)).set_index("study"))
    assert table.loc["sound", "lower"] < table.loc["sound", "truth"] < table.loc["sound", "upper"]
    assert table.loc["rates are half the population's", "estimate"] < table.loc["sound", "estimate"]


def sound_study(task):
    warnings.simplefilter("ignore")
    name, options, run = task
    design = designs.make(name, options)
    table = bp.read_families(design.table(np.random.default_rng([4, run])), **design.reading())
    model = (bp.OnsetModel if name == "onset" else bp.Model)(table, **design.model())
    return {"findings": len(model.findings)}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("extended", {}),
        ("extended", {"selection": "affected"}),
        ("extended", {"selection": "none", "allele_freq": 0.05}),
        ("case-control", {}),
        ("case-control", {"scenario": "d"}),
        ("clinic", {"variants": 4}),
        ("registry", {}),
        ("onset", {}),
    ],
    ids=str,
)
def test_sound_studies_get_no_finding(replicate, show, name, options):
    """The design 'segregation' is counted in test_defaults.py."""
    runs = replicate(sound_study, [(name, options, run) for run in range(100)])
    assert show((runs > 0).sum().to_frame("of 100")).iloc[0, 0] <= 2
