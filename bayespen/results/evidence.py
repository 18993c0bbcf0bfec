"""Co-segregation: does a variant travel with the disease in its families?

The Bayes factor (Thompson, Easton and Goldgar 2003) is the probability of the relatives' genotypes, given everyone's
outcomes and the proband's genotype, if the variant is pathogenic, over the same if it is neutral. The first is averaged
over the penetrance, jointly over a variant's families, since they share it.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from bayespen.arrays import Array
from bayespen.engine import likelihood, terms
from bayespen.engine.risk import Draws
from bayespen.errors import ModelError, warn
from bayespen.families.genotypes import UNTESTED
from bayespen.families.table import FamilyTable
from bayespen.model.analysis import Analysis
from bayespen.model.options import number

RARE = 1e-4


def bayes_factors(
    source: Analysis, draws: Draws, families: FamilyTable, allele_freq: float | None, prior_probability: float
) -> pd.DataFrame:
    """``draws`` are of the parameters of ``source``, and describe a pathogenic variant."""
    if not source.genetic or source.blocks or source.association:
        raise ModelError(
            "Co-segregation needs a genotype term and dependence 'gamma', 'lognormal' or 'none', without random terms."
        )
    prior_probability = number("prior_probability", prior_probability, 0, 1)
    frequency = number(
        "allele_freq", source.options.fixed.get("allele_freq", RARE) if allele_freq is None else allele_freq, 0, 1
    )
    analysis = source.for_families(families)
    tests = np.array([families.test_results, np.where(families.proband, families.test_results, UNTESTED)])
    kernel = likelihood.of_terms(
        analysis, terms.list_terms(analysis, analysis.recorded, analysis.recorded, tests)
    ).kernel
    thetas = Draws(dict(draws.values) | {"allele_freq": np.full(len(draws), frequency)}).theta(analysis)
    neutral = thetas[:1].copy()
    neutral[:, [k for hazard in analysis.hazards for k in hazard.gene_effects]] = 0
    log_ratio = kernel.values(thetas) - kernel.values(neutral)
    if not np.isfinite(log_ratio).all():
        raise ModelError(
            "Some draws of the penetrance are too extreme to evaluate. Give narrower priors, or a saved fit."
        )
    first = np.unique(families.family, return_index=True)[1]
    variant = (
        families.table["variant"].to_numpy(object)[first]
        if "variant" in families.table
        else np.full(len(first), "variant", dtype=object)
    )

    def row(name: str, family: str | None, own: Array) -> dict[str, object]:
        total = log_ratio[:, own].sum(axis=1)
        log_factor = special.logsumexp(total) - np.log(len(total))
        with np.errstate(over="ignore"):
            return {
                "variant": name,
                "family": family,
                "bayes_factor": np.exp(log_factor),
                "log10_bayes_factor": log_factor / np.log(10),
                "probability": special.expit(special.logit(prior_probability) + log_factor),
                "relative_error": np.exp(total - log_factor).std() / np.sqrt(len(total)),
            }

    rows = []
    for name in pd.unique(variant):
        own = np.flatnonzero(variant == name)
        rows += [row(name, None, own), *(row(name, families.names[f], np.array([f])) for f in own)]
    assumed = allele_freq is None and "allele_freq" not in source.options.fixed
    for message in (
        analysis.left_out_notes()
        + [f"The variant's allele frequency is taken as {RARE:g}. Give allele_freq to change that."] * assumed
    ):
        warn(message)
    return pd.DataFrame(rows)
