"""The hypergeometric polygenic model (Cannings, Thompson and Skolnick 1978; Lange 1997).

With N polygenes, a person's level R counts the high-risk alleles among 2N, and a parent passes on N of them at random.
Relatives' levels then have the correlation 2K, as under a normal polygenic effect, but the state is discrete.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bayespen.arrays import Array
from bayespen.model.inheritance.kinds import Meiosis


@dataclass(frozen=True)
class Polygene:
    """With no polygenes there is a single level, which is how a model without one is written."""

    polygenes: int = 0

    @property
    def levels(self) -> int:
        return 2 * self.polygenes + 1

    @property
    def scores(self) -> Array:
        """By level, standardised to a mean of 0 and a variance of 1."""
        return (np.arange(self.levels) - self.polygenes) / (math.sqrt(self.polygenes / 2) or 1.0)

    @property
    def weights(self) -> Array:
        """By level, its frequency in the population."""
        return np.array([math.comb(2 * self.polygenes, level) for level in range(self.levels)]) / 4**self.polygenes

    def meiosis(self) -> Meiosis:
        n = self.polygenes
        ways = [[math.comb(r, j) * math.comb(2 * n - r, n - j) for j in range(n + 1)] for r in range(self.levels)]
        passed, gametes = np.array(ways) / math.comb(2 * n, n), np.arange(n + 1)
        return Meiosis(passed, passed, np.eye(self.levels)[gametes[:, None] + gametes])

    def beside(self, gene: Meiosis) -> Meiosis:
        """The two together, unlinked. A state or a gamete is the gene's, and then the polygene's."""
        return Meiosis(*(np.kron(own, other) for own, other in zip(gene, self.meiosis())))
