"""Data that cannot identify a model are refused before any fitting."""

from __future__ import annotations

import numpy as np

from bayespen.errors import ModelError, some
from bayespen.model.spec import Spec


def require_identified(spec: Spec) -> None:
    counts, options, hazard = spec.counts(), spec.options, spec.hazard
    if len(spec.fixed) == len(spec.parameters):
        raise ModelError(
            "The model has no free parameter, so there is nothing to estimate. Use loglik(), or fix fewer."
        )
    borrowed = options.incidence or any(name.startswith("penetrance[") for name in options.priors)
    if not counts["events"] and not borrowed:
        raise ModelError(
            "There are no events: nobody whose outcome counts is affected. Check the 'affected' column and the subset."
        )
    if spec.genetic and not counts["carriers"]:
        raise ModelError(
            "There are no carriers: nobody tested has the risk allele. Check the 'carrier' column, or take the "
            "genotype out of the formula."
        )
    proband = spec.families._numbers("proband") == 1
    if options.ascertainment == "proband" and not (spec.used & ~proband).any():
        raise ModelError(
            "Only probands have outcomes, and ascertainment='proband' conditions on those. Add relatives, or for "
            "a cohort use ascertainment='none'."
        )
    if options.ascertainment == "retrospective" and not (
        spec.genetic and (spec.families._allowed[~proband] != 7).any()
    ):
        raise ModelError(
            "ascertainment='retrospective' learns from relatives' genotypes alone, and the model has none. Test "
            "relatives, or use ascertainment='proband'."
        )
    if options.dependence in ("gamma", "lognormal", "kinship") and counts["families"] == counts["people"]:
        raise ModelError(
            f"dependence='{options.dependence}' needs relatives, and each row stands alone. Add a 'family' "
            "column, or use dependence='none'."
        )
    # Each person under every genotype that their test allows, beside the baselines' own levels.
    possible = (spec.families._allowed[spec.used, None] >> np.arange(3) & 1).astype(bool)
    x = spec.people.x[spec.used][possible][:, : len(hazard.columns)]
    stratum = np.repeat(spec.people.stratum[spec.used], possible.sum(axis=1))
    basis = (stratum[:, None] == np.unique(stratum)) / np.sqrt(np.bincount(stratum)[np.unique(stratum)])
    for k, name in enumerate(hazard.columns):
        if hazard.first_effect + k in spec.fixed:
            continue
        column = x[:, k] - x[:, k].mean()
        rest = column - basis @ (basis.T @ column)
        if np.ptp(x[:, k]) == 0 or rest @ rest < 1e-12 * (column @ column):
            if options.incidence and hazard.genetic[k]:
                continue  # the registry's rates are the comparison
            others = [*hazard.columns[:k], *(["the strata"] if len(hazard.frame.strata) > 1 else [])]
            how = "constant" if np.ptp(x[:, k]) == 0 else f"collinear with {some(others)}"
            raise ModelError(
                f"'{name}' is {how} among those whose outcomes count, so its effect cannot be estimated. Take it "
                "out of the formula."
            )
        basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
