"""The variance that comes from how families were sampled: for sandwich errors, and for the bootstrap.

With strata, the design has two phases. A stratum such as 'two affected relatives' has a size in the first phase that is
itself random, and treating it as fixed would leave out much of the variance of the baseline and the frailty.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayespen.arrays import Array
from bayespen.model.analysis import Analysis


@dataclass(frozen=True)
class SamplingDesign:
    weights: Array  # by family, of mean 1
    counts: Array  # how many first-phase families each stands for
    groups: list[list[Array]]  # the families of each stratum, within each status of the proband
    stratified: bool

    @classmethod
    def of(cls, analysis: Analysis) -> SamplingDesign:
        families, table = analysis.families, analysis.families.table
        index = families.proband & (families.affected == 1) & analysis.selected_on_outcome
        status = families.count_by_family(index) > 0
        stratum = np.zeros(len(status), int)
        if "stratum" in table:
            stratum[families.family] = pd.factorize(table["stratum"])[0]
        groups = [
            [np.flatnonzero((status == s) & (stratum == h)) for h in np.unique(stratum[status == s])]
            for s in np.unique(status)
        ]
        return cls(
            analysis.weights, analysis.raw_weights / min(analysis.raw_weights.min(), 1), groups, "stratum" in table
        )

    def meat(self, scores: Array) -> Array:
        """The variance of the weighted sum of the families' scores."""
        parts = scores * self.weights[:, None]
        if not self.stratified:
            return parts.T @ parts
        out = np.zeros((scores.shape[1],) * 2)
        for strata in self.groups:
            sizes = np.array([self.counts[own].sum() for own in strata])
            means = np.array([parts[own].sum(axis=0) for own in strata]) / sizes[:, None]
            between = means - sizes @ means / sizes.sum()
            out += (between.T * sizes) @ between
            for own in strata:
                within = (
                    (parts[own] - parts[own].mean(axis=0)) * np.sqrt(len(own) / (len(own) - 1))
                    if len(own) > 1
                    else parts[own]
                )
                out += within.T @ within
        return out

    def resample(self, rng: np.random.Generator) -> Array:
        """The weights of one bootstrap replicate."""
        out = np.zeros(len(self.weights))
        for strata in self.groups:
            sizes = np.array([self.counts[own].sum() for own in strata])
            total = round(sizes.sum())
            for own, scale in zip(strata, rng.multinomial(total, sizes / sizes.sum()) / (total * sizes / sizes.sum())):
                drawn = max(len(own) - 1, 1)  # drawing all n would understate a stratum's variance by (n - 1) / n
                out[own] = (
                    scale * len(own) / drawn * np.bincount(rng.integers(len(own), size=drawn), minlength=len(own))
                )
        return out * self.weights
