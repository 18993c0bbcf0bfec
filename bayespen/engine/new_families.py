"""People, old or new, under draws of a model's parameters: their hazards and shared risk, family by family."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayespen.arrays import Array
from bayespen.engine import risk
from bayespen.engine.elimination_plans import EliminationPlanner
from bayespen.engine.hazard_tables import Hazards
from bayespen.engine.posterior_states import Belief, Exposed, FamilySum
from bayespen.engine.risk import Draws
from bayespen.errors import ModelError
from bayespen.kernels import tables as t
from bayespen.model.analysis import Analysis
from bayespen.model.dependence import effects
from bayespen.model.selection.observations import Observations
from bayespen.model.terms import design

_HAZARDS_AT_ONCE = 2_000_000  # draws times observations


class NormalEffect(NamedTuple):
    scale: Array  # (draw, person)
    level: Array | None  # by person; None for the effect that follows kinship


class Members:
    """``effect_draws`` holds, by block, the effects of the levels that the fit shares between families."""

    def __init__(
        self, analysis: Analysis, draws: Draws, most: int, effect_draws: Mapping[str, Array] | None = None
    ) -> None:
        families = self.families = analysis.families
        self.analysis, self.hazards = analysis, analysis.hazards
        which = np.linspace(0, len(draws) - 1, min(most, len(draws))).astype(int)
        self.draws, self.frailty = draws.take(which), analysis.dependence.frailty
        self.thetas, self.frequency = self.draws.theta(analysis), self.draws.get("allele_freq")
        self.variances = risk.frailty_variances(analysis, self.draws)
        self.planner = EliminationPlanner(families, analysis.locus, analysis.dependence.polygene)
        #: (disease, person): whether all that the hazard needs is known.
        self.complete = np.array([hazard.people.complete for hazard in self.hazards])
        self.offset = np.zeros((len(which), len(families) if analysis.blocks else 0))
        self.normal: list[NormalEffect] = []
        for block, positions in zip(analysis.blocks, analysis.block_positions):
            known = (effect_draws or {}).get(block.name)
            self._add_block(block, positions, None if known is None else known[which])
        self.kinship = families.kinship() if any(effect.level is None for effect in self.normal) else None

    def _add_block(self, block: effects.Block, positions: list[int], known: Array | None) -> None:
        table, columns = self.families.table, design.Columns.of(self.families, strict=False)
        values = effects.slope_values(block.effects, columns)
        self.complete &= np.isfinite(values).all(axis=1)
        values, level = np.nan_to_num(values), None
        if block.term:
            named = all(name in table for name in block.term.groups)
            labels = effects.group_labels(block.term, columns) if named else table["family"].to_numpy(object)
            level = pd.factorize(labels, use_na_sentinel=False)[0]
            at = pd.Index(block.labels).get_indexer(labels) if named and not block.within else np.full(len(level), -1)
            if known is not None and (at >= 0).any():  # a centre that the fit has seen keeps its effect
                self.offset += (known[:, at] * values).sum(axis=-1) * (at >= 0)
                values = values * (at < 0)[:, None]
            if values.any() and (block.structure.links.nnz or block.typical_variance != 1):
                raise ModelError(
                    f"The effect ({block.name}) has a covariance matrix, so risks can be given only for levels "
                    "that the fit shares between families."
                )
        factor = block.factor(list(self.thetas[:, positions].T))
        for j in range(len(factor) if values.any() else 0):
            scale = sum(np.outer(factor[k][j], values[:, k]) for k in range(j, len(factor)))
            self.normal.append(NormalEffect(np.asarray(scale), level))

    def exposed(self, observations: Observations) -> Iterator[Exposed]:
        """For every family in turn, its observations with their hazards, in order of person and alternative."""
        families, people = self.families, [hazard.people for hazard in self.hazards]
        family = families.family[observations.person]
        order = np.lexsort((observations.alternative, observations.person, family))
        observations, bounds = (
            observations.take(order),
            np.searchsorted(family[order], np.arange(len(families.names) + 1)),
        )
        first = end = -1
        for start, stop in zip(bounds[:-1].tolist(), bounds[1:].tolist()):
            if stop > end:  # many families' hazards are found in one call
                first, end = start, max(stop, start + _HAZARDS_AT_ONCE // len(self.thetas))
                part = observations.take(slice(first, end))
                cumulative, log_hazard = Hazards(self.analysis, people, part)(self.thetas)
                if self.offset.any():
                    shift = self.offset[:, part.person, None]
                    cumulative, log_hazard = cumulative * np.exp(shift), log_hazard + shift
                part = part._replace(person=families.pedigree.position[part.person])
            own = slice(start - first, stop - first)
            yield Exposed(part.take(own), cumulative[:, own], log_hazard[:, own])

    def belief(
        self, family: int, test_results: Array, exposed: Exposed, ahead: Array | float = 0.0, points: int = 256,
        among: Array | None = None,
    ) -> Belief:  # fmt: skip
        """``test_results`` are by row of the whole table, and ``ahead`` is as for `FamilySum.shared_points`.

        ``among`` lists the positions of those with an outcome or a test. People are then counted in it.
        """
        rows, frailty = self.families.rows_of(family), self.frailty
        if among is not None:
            rows, people = rows[among], np.searchsorted(among, exposed.observations.person)
            exposed = exposed._replace(observations=exposed.observations._replace(person=people))
        total = FamilySum(self.planner, family, rows, test_results[rows], exposed)
        if not self.normal:
            return total.belief(total.shared_points(frailty, self.variances, ahead), self.frequency)
        parts = [(effect.scale[:, rows], self._root(effect, rows)) for effect in self.normal]
        if frailty == t.LOGNORMAL:
            parts.append((np.repeat(np.sqrt(self.variances), len(rows), axis=1), np.ones((len(rows), 1))))
        found = total.normal_points(parts, self.frequency, points)
        return total.belief(
            total.with_gamma(found, self.variances[:, 0]) if frailty == t.GAMMA else found, self.frequency
        )

    def _root(self, effect: NormalEffect, rows: Array) -> Array:
        if effect.level is not None:
            return (effect.level[rows, None] == np.unique(effect.level[rows])).astype(float)
        assert self.kinship is not None
        values, vectors = np.linalg.eigh(2 * self.kinship[rows][:, rows].toarray())
        return vectors * np.sqrt(np.maximum(values, 0))
