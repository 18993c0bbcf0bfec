"""People, old or new, under a fitted model: their hazards and their random effects, family by family."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayespen.arrays import Array
from bayespen.bayes.posterior import Posterior
from bayespen.errors import DataError, ModelError
from bayespen.families.table import Families
from bayespen.model import design, effects, risk
from bayespen.model.ascertainment import Observations
from bayespen.model.hazard import NEW_VARIANT, People
from bayespen.model.planning import FamilyPeeler, LocalPedigrees
from bayespen.model.spec import Spec
from bayespen.results.conditional import Belief, Evidence, believe


class Members:
    def __init__(self, spec: Spec, posterior: Posterior, families: Families, most: int) -> None:
        self.spec, self.families, self.local = spec, families, LocalPedigrees(families)
        count = len(posterior.draws)
        which = np.linspace(0, count - 1, min(most, count)).astype(int)
        self.draws = posterior.draws.take(which)
        columns = design.Columns.of(families, strict=False)
        self.people = spec.hazard.people(columns)
        self.complete = np.isfinite(self.people.x).all(axis=(1, 2)) & (self.people.stratum >= 0)
        self.offset = np.zeros((len(which), len(families)))
        self.normal: list[
            tuple[Any, Array | None]
        ] = []  # scale by draw and person; level by person, or None for kinship
        for block in spec.blocks:
            self._add_block(block, columns, posterior.effect_draws.get(block.name), which)
        self.kinship = families.kinship() if spec.options.dependence == "kinship" else None
        self.unseen = np.zeros(len(families), bool)
        if variants := spec.hazard.frame.variants:
            self.unseen = (
                ~families._table["variant"].isin(variants).to_numpy() if "variant" in families._table else ~self.unseen
            )

    def _add_block(self, block: effects.Block, columns: design.Columns, known: Array | None, which: Array) -> None:
        values = effects.slope_values(block.effects, columns)
        self.complete &= np.isfinite(values).all(axis=1)
        values, level = np.nan_to_num(values), None
        if block.term:
            named = all(name in self.families._table for name in block.term.groups)
            labels = (
                effects.group_labels(block.term, columns) if named else self.families._table["family"].to_numpy(object)
            )
            level = pd.factorize(labels, use_na_sentinel=False)[0]
            at = pd.Index(block.labels).get_indexer(labels) if named and not block.within else np.full(len(level), -1)
            if known is not None and (at >= 0).any():  # a centre that the fit has seen keeps its effect
                self.offset += (known[which][:, at] * values).sum(axis=-1) * (at >= 0)
                values = values * (at < 0)[:, None]
            if values.any() and (block.structure.links.nnz or block.typical_variance != 1):
                raise ModelError(
                    f"The effect ({block.name}) has a covariance matrix, so risks can be given only for levels "
                    "that the fit shares between families."
                )
        theta = self.draws.theta(self.spec)[:, [self.spec.parameters.position(p.name) for p in block.parameters]]
        factor = block.factor(list(theta.T))
        for j in range(len(factor) if values.any() else 0):
            self.normal.append((sum(np.outer(factor[k][j], values[:, k]) for k in range(j, len(factor))), level))

    def __iter__(self) -> Iterator[tuple[int, Array]]:
        """Each family's number and rows."""
        return ((f, members[members < len(self.families)]) for f, members in enumerate(self.local.pedigree.members))

    def hazards(self, rows: Array, ages: Array) -> tuple[Array, Array]:
        """Shaped (draw, row, age, genotype), with what is known of shared effects and of the variant."""
        people = People(self.people.x[rows], self.people.stratum[rows])
        cumulative, log_hazard = risk.hazards(self.spec, self.draws, people, ages)
        shift = self.offset[:, rows, None]
        if self.unseen[rows].any():
            gene = people.x[:, :, self.spec.hazard.gene_column] * self.unseen[rows, None]
            shift = shift + self.draws.get(f"variant_effect[{NEW_VARIANT}]")[:, None, None] * gene
        return (
            (cumulative * np.exp(shift)[:, :, None], log_hazard + shift[:, :, None])
            if shift.any()
            else (cumulative, log_hazard)
        )

    def evidence(self, rows: Array, seen: Observations) -> Evidence:
        """Those of the observations that are about these rows."""
        seen = seen.take((seen.person >= rows[0]) & (seen.person <= rows[-1]))
        seen = seen.take(np.isin(seen.person, rows))
        local = seen._replace(person=np.searchsorted(rows, seen.person))
        if not len(seen.person):
            return Evidence(local, *np.zeros((2, len(self.draws), 0, 3)))
        cumulative, log_hazard = self.hazards(seen.person, np.column_stack([seen.start, seen.stop]))
        return Evidence(local, cumulative[:, :, 1] - cumulative[:, :, 0], log_hazard[:, :, 1])

    def belief(
        self, family: int, rows: Array, allowed: Array, evidence: Evidence, ahead: Array, points: int = 256
    ) -> Belief:
        """``allowed`` is by node of the pedigree."""
        parts = []
        for scale, level in self.normal:
            if level is None:
                assert self.kinship is not None
                values, vectors = np.linalg.eigh(2 * self.kinship[rows][:, rows].toarray())
                root = vectors * np.sqrt(np.maximum(values, 0))
            else:
                root = (level[rows, None] == np.unique(level[rows])).astype(float)
            parts.append((scale[:, rows], root))
        peeler = FamilyPeeler(self.local, family, rows, allowed) if self.spec.genetic else None
        try:
            return believe(peeler, len(rows), self.draws, evidence, parts, ahead, points)
        except DataError as error:
            raise DataError(f"Family {self.families._names[family]}: {error}") from None
