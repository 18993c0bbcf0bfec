"""A model in words: for printing it, and for the report's methods paragraph."""

from __future__ import annotations

from typing import Any

from bayespen.model.ascertainment import RULES
from bayespen.model.onset import OnsetSpec
from bayespen.model.spec import Spec

_BASELINES = {
    "spline": "a monotone spline shrunk toward a Weibull",
    "weibull": "Weibull",
    "weibull-plateau": "Weibull with a plateau",
    "gompertz": "Gompertz",
    "loglogistic": "log-logistic",
    "piecewise": "piecewise constant",
    "incidence": "solved so that the population's risk matches a table of incidence rates",
}
_DEPENDENCE = {
    "gamma": "a gamma frailty shared within each family",
    "lognormal": "a lognormal frailty shared within each family",
    "kinship": "normal effects on the log hazard, correlated by kinship",
    "copula": "a Gaussian copula",
    "none": "no shared risk beyond the terms of the formula",
}


def settings(spec: Spec) -> dict[str, str]:
    """The options that are in force, by name."""
    options = spec.options
    shown: dict[str, Any] = {
        "formula": options.formula, "baseline": options.baseline, "dependence": options.dependence,
        "association": options.association, "ascertainment": options.ascertainment, "subset": options.subset,
        "strata": options.strata, "min_age": options.min_age and f"{options.min_age:g}",
        "age_varying": ", ".join(options.age_varying), "covariance": ", ".join(options.covariance),
    }  # fmt: skip
    if isinstance(spec, OnsetSpec):
        shown = {name: shown[name] for name in ("baseline", "subset", "strata", "min_age")} | {
            "ever": spec.known_ever or "estimated"
        }
    return {name: str(value) for name, value in shown.items() if value}


def sentences(spec: Spec) -> list[str]:
    options = spec.options
    baseline = _BASELINES[options.baseline] + (
        f", separately for each level of {options.strata}" if options.strata else ""
    )
    if isinstance(spec, OnsetSpec):
        ever = f"taken as {spec.known_ever:g}" if spec.known_ever else "estimated"
        return [
            "Age at onset was estimated from cases and controls by the modified likelihood with a free "
            f"intercept. Its distribution was {baseline}, and the share ever affected was {ever}."
        ]
    rule = RULES[options.ascertainment]
    genotype = ", and on the proband's genotype" if rule.genotype and spec.genetic else ""
    out = [
        f"Age at onset followed a proportional hazards model with the terms {options.formula}, and the baseline "
        f"hazard was {baseline}.",
        f"Dependence between relatives was modelled by {_DEPENDENCE[options.dependence]}"
        + (f" with the association '{options.association}'." if options.association else "."),
        f"The likelihood was corrected for how families were selected by {rule.words}{genotype}."
        if options.ascertainment != "none"
        else "No correction was made for selection.",
    ]
    if spec.genetic:
        frequency = f"fixed at {options.fixed['allele_freq']:g}" if "allele_freq" in options.fixed else "estimated"
        out.append(
            "Untested relatives' genotypes were summed over exactly, with founders in Hardy-Weinberg equilibrium "
            f"and the allele frequency {frequency}."
        )
    if options.age_varying:
        out.append(
            f"The log hazard ratio of {', '.join(options.age_varying)} was linear in age, in steps of "
            f"{spec.hazard.frame.band:g}, and is reported at age {spec.hazard.frame.typical + options.min_age:.4g}."
        )
    if spec.hazard.frame.variants:
        out.append(f"The hazard ratios of {len(spec.hazard.frame.variants)} variants were partially pooled.")
    if options.subset:
        out.append(f"Only the outcomes of those with {options.subset} were used.")
    if spec.weighted:
        out.append(
            "Families were weighted by their inverse sampling fractions, and the draws rescaled to the "
            "design-based covariance."
        )
    return out
