"""Data that cannot identify a model are refused before any fitting."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayespen.arrays import Array
from bayespen.errors import ModelError, some
from bayespen.families.genotypes import UNTESTED
from bayespen.model.analysis import Analysis
from bayespen.model.hazard.disease import Hazard


def require_identified(analysis: Analysis) -> None:
    counts, families, rule = analysis.counts(), analysis.families, f"ascertainment='{analysis.selection.name}'"
    if len(analysis.fixed) == len(analysis.parameters):
        raise ModelError(
            "The model has no free parameter, so there is nothing to estimate. Use loglik(), or fix fewer."
        )
    stated = any(name.startswith("penetrance[") for name in analysis.options.priors)
    for hazard in analysis.hazards:
        if not (hazard.events.any() or hazard.options.incidence or stated):
            raise ModelError(
                f"There are no events{hazard.disease and f' of {hazard.disease}'}: nobody whose outcome counts is "
                "affected. Check the 'affected' column and the subset."
            )
    if analysis.genetic and not counts["carriers"]:
        raise ModelError(
            "There are no carriers: nobody tested has the risk allele. Check the 'carrier' column, or take the "
            "genotype out of the formula."
        )
    free_tests = analysis.genetic and (families.tested & (analysis.selected.test_results == UNTESTED)).any()
    if analysis.outcomes_all_selected and not (analysis.selected.conditioning.outcome & ~families.proband).any():
        raise ModelError(
            f"Only probands have outcomes, and {rule} conditions on those. Add relatives, or for a cohort use "
            "ascertainment='none'."
        )
    if analysis.outcomes_all_selected and not free_tests:
        raise ModelError(
            f"{rule} learns from relatives' genotypes alone, and the model has none. Test relatives, or use "
            "ascertainment='proband'."
        )
    if analysis.dependence.needs_relatives and counts["families"] == counts["people"]:
        raise ModelError(
            f"dependence='{analysis.dependence.name}' needs relatives, and each row stands alone. Add a 'family' "
            "column, or use dependence='none'."
        )
    for hazard in analysis.hazards:
        _require_independent_columns(analysis, hazard)


def _dot(left: Array, vector: Array) -> Array:
    """``left @ vector`` without BLAS, whose threads take longer to wake than the sum takes."""
    return np.einsum("...i,i", left, vector)


def _require_independent_columns(analysis: Analysis, hazard: Hazard) -> None:
    """Each person under every genotype that their test allows, beside the baselines' own levels."""
    own, results = pd.factorize(analysis.families.test_results[hazard.used])
    possible = np.array([analysis.inheritance.test_likelihood(result, "F") > 0 for result in results])[own]
    x = hazard.people.x[hazard.used][possible]
    stratum = np.repeat(hazard.people.stratum[hazard.used], possible.sum(axis=1))
    strata, sizes = np.unique(stratum, return_counts=True)
    basis = (stratum[:, None] == strata) / np.sqrt(sizes)
    free = {effect.column for j, effect in enumerate(hazard.effects) if hazard.first_effect + j not in analysis.fixed}
    begins = hazard.people.begins[hazard.used]
    for k, name in enumerate(hazard.columns):
        if k not in free:
            continue
        if (begins[:, k] > -np.inf).any():  # it changes within a person's follow-up
            if not (begins[:, k] < hazard.follow_up.end[hazard.used]).any():
                raise ModelError(f"Nobody is followed while '{name}' applies. Take it out of the formula.")
            continue
        column = x[:, k] - x[:, k].mean()
        rest = column - _dot(basis, _dot(basis.T, column))
        if np.ptp(x[:, k]) == 0 or _dot(rest, rest) < 1e-12 * _dot(column, column):
            if hazard.options.incidence and hazard.genetic[k]:
                continue  # the registry's rates are the comparison
            others = [*hazard.columns[:k], *(["the strata"] if len(strata) > 1 else [])]
            how = "constant" if np.ptp(x[:, k]) == 0 else f"collinear with {some(others)}"
            raise ModelError(
                f"'{name}' is {how} among those whose outcomes count{hazard.disease and f' for {hazard.disease}'}, so "
                "its effect cannot be estimated. Take it out of the formula."
            )
        basis = np.column_stack([basis, rest / np.sqrt(_dot(rest, rest))])
