"""Each family's likelihood with its own normal effects integrated out, by Laplace's method and importance sampling.

Effects shared between families, such as a centre's, are parameters of all of them, and are conditioned on.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import linalg, sparse, special
from scipy.sparse.linalg import spsolve_triangular

from bayespen.arrays import Array
from bayespen.engine.likelihood import Likelihood
from bayespen.model.analysis import Analysis
from bayespen.model.dependence.effects import Block

_POOL, _GROUPS = 1024, 6


def covariance_root(block: Block, people: Array) -> Array:
    """A matrix R, with as few columns as can be, such that R R' is the covariance of these people's levels."""
    levels, person = np.unique(block.level[people], return_inverse=True)
    links, needed = block.structure.links, levels
    while len(more := np.union1d(needed, links[needed].indices)) > len(needed):
        needed = more
    root = np.diag(block.structure.scale[needed])
    if (inner := links[needed][:, needed]).nnz:
        root = spsolve_triangular(sparse.eye_array(len(needed), format="csr") - inner, root, lower=True)
    root = root[np.searchsorted(needed, levels)]
    return np.linalg.cholesky(root @ root.T)[person]


def loadings(blocks: Sequence[tuple[Block, Sequence[int]]], theta: Array, people: Array) -> list[Array]:
    """For each block and each of its independent variables, what one unit adds to these people's log hazards."""
    out: list[Any] = []
    for block, positions in blocks:
        factor = block.factor(theta[list(positions)])
        out += [sum(block.values[people, k] * factor[k][j] for k in range(len(factor))) for j in range(len(factor))]
    return out


def laplace(matrix: Array, curvature: Array) -> Array:
    """The Cholesky factor of the precision of z, where the log hazards move by ``matrix @ z``."""
    return np.linalg.cholesky(np.eye(matrix.shape[1]) + (matrix.T * curvature) @ matrix)


class Integrator:
    """Integrates out the effects that belong to one family."""

    def __init__(self, analysis: Analysis, likelihood: Likelihood) -> None:
        self.likelihood = likelihood
        pairs = list(zip(analysis.blocks, analysis.block_positions))
        self.own = [pair for pair in pairs if pair[0].within]
        self.shared = [block for block in analysis.blocks if not block.within]
        self.person = self.likelihood.person
        family = np.where(self.likelihood.recorded, analysis.families.family[self.person], -1)
        order = np.argsort(family, kind="stable")
        bounds = np.searchsorted(family[order], np.arange(len(analysis.families.names) + 1))
        self.members = {f: order[a:b] for f, (a, b) in enumerate(zip(bounds, bounds[1:])) if b > a}
        self.roots = {
            f: [
                root
                for block, _ in self.own
                for root in [covariance_root(block, self.person[own])] * len(block.effects)
            ]
            for f, own in self.members.items()
        }
        self.count = likelihood.kernel.count

    def _offset(self, effects: Mapping[str, Array], draw: int) -> Array:
        parts = [(effects[b.name][draw][b.level[self.person]] * b.values[self.person]).sum(axis=1) for b in self.shared]
        return sum(parts, np.zeros(len(self.person)))

    def _proposal(self, theta: Array, base: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """A pool of samples: each variable's effect per unit loading, and the log of prior over proposal by family."""
        scales = loadings(self.own, theta, self.person)
        matrices = {
            f: np.hstack([s[own, None] * r for s, r in zip(scales, self.roots[f])]) for f, own in self.members.items()
        }
        modes, factors, offset = {f: np.zeros(m.shape[1]) for f, m in matrices.items()}, {}, base.copy()
        for _ in range(30):
            slope = self.likelihood(theta, offset).d_offsets
            # Moving everyone at once gives each row's sum of second derivatives: the cumulative hazard, if typed.
            curvature = np.maximum((slope - self.likelihood(theta, offset + 1e-3).d_offsets) / 1e-3, 0)
            moved = 0.0
            for f, own in self.members.items():
                factors[f] = laplace(matrices[f], curvature[own])
                step = linalg.cho_solve((factors[f], True), matrices[f].T @ slope[own] - modes[f], check_finite=False)
                size = np.abs(matrices[f] @ step).max()
                modes[f] += step / max(1.0, size)
                offset[own], moved = base[own] + matrices[f] @ modes[f], max(moved, size)
            if moved < 0.02:
                break
        pool, log_ratio = np.zeros((_POOL, len(scales), len(self.person))), np.zeros((_POOL, self.count))
        for f, own in self.members.items():
            half = rng.normal(size=(_POOL // 2, len(modes[f])))
            noise = np.stack([half, -half], axis=1).reshape(_POOL, -1)
            z = modes[f] + linalg.solve_triangular(factors[f], noise.T, lower=True, trans="T", check_finite=False).T
            log_ratio[:, f] = 0.5 * ((noise**2).sum(axis=1) - (z**2).sum(axis=1)) - np.log(np.diag(factors[f])).sum()
            for j, part in enumerate(np.split(z, np.cumsum([r.shape[1] for r in self.roots[f]])[:-1], axis=1)):
                pool[:, j, own] = part @ self.roots[f][j].T
        return pool, log_ratio

    def __call__(self, thetas: Array, effects: Mapping[str, Array], samples: int, seed: int = 0) -> tuple[Array, Array]:
        """Log-likelihoods shaped (draw, family), and each family's Monte Carlo error in their mean over the draws."""
        out, variance = np.zeros((len(thetas), self.count)), np.zeros(self.count)
        if not self.own:
            return np.array(
                [self.likelihood(theta, self._offset(effects, k)).values for k, theta in enumerate(thetas)]
            ), variance
        rng = np.random.default_rng(seed)
        size = np.array([np.mean(np.square(loadings(self.own, theta, self.person[:200]))) for theta in thetas])
        # Draws with similar variances share a proposal and its pool, and each takes its own part of the pool.
        groups: list[Array] = np.array_split(np.argsort(size), min(_GROUPS, len(thetas)))
        for group in groups:
            pool, log_ratio = self._proposal(
                thetas[group].mean(axis=0), self._offset(effects, group[len(group) // 2]), rng
            )
            noise = np.zeros(self.count)
            for k in group:
                chosen: Array = np.arange(_POOL).reshape(-1, 2)[rng.permutation(_POOL // 2)[: samples // 2]].ravel()
                offsets = np.einsum("sjo,jo->so", pool[chosen], np.array(loadings(self.own, thetas[k], self.person)))
                offsets += self._offset(effects, k)
                terms = np.array([self.likelihood(thetas[k], offset).values for offset in offsets]) + log_ratio[chosen]
                out[k] = special.logsumexp(terms, axis=0) - np.log(len(chosen))
                paired = np.exp(terms - out[k]).reshape(-1, 2, self.count).mean(axis=1)
                noise += paired.var(axis=0, ddof=1) / len(group)
            distinct = min(_POOL, len(group) * samples) / 2
            variance += noise / distinct * (len(group) / len(thetas)) ** 2
        return out, np.sqrt(variance)
