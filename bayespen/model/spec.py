"""A model joined to its data: everything that an estimator needs, and no estimator."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from bayespen.arrays import Array
from bayespen.errors import DataError, ModelError, some
from bayespen.families.table import Families
from bayespen.kernels import tables as t
from bayespen.model import ascertainment, association, design, effects, formula
from bayespen.model.baselines import BASELINES
from bayespen.model.hazard import FEWEST_COPIES, Curves, Frame, HazardModel, People, stratifier, time_frame
from bayespen.model.options import Options
from bayespen.model.parameters import Parameter, Parameters, Prior
from bayespen.model.usable import usable

_FRAILTIES = {
    "gamma": Parameter("frailty_var", "spread", "log", Prior("Exponential", (1.0,)), -0.7),
    "lognormal": Parameter("frailty_sd", "spread", "log", effects.SD_PRIOR, -0.4),
}
_FREQUENCY = Parameter("allele_freq", "frequency", "logit", Prior("Normal", (-4.0, 2.0), "link"), -3.0)
_VARIANT_SD = Parameter("variant_sd", "other", "log", Prior("HalfNormal", (0.75,)), -1.0)


class Spec:
    """Theta holds the baselines, the hazard ratios, the allele frequency, and then the dependence.

    A ``frame`` restores the conventions of a saved fit.
    """

    def __init__(self, families: Families, options: Options, frame: Frame | None = None) -> None:
        self.families, self.options = families, options
        self.formula = formula.parse(options.formula)
        self.used, self.left_out = usable(
            families, options, self.formula, predicting=frame is not None and not self.formula.random
        )
        if not self.used.any():
            raise DataError(f"Nobody has an outcome that can be used: {self.left_out_in_words()}.")
        self.hazard = self._hazard_model(frame)
        self.people = self.hazard.people(design.Columns.of(families, frame is None))
        if (novel := self.used & (np.isnan(self.people.x).any(axis=(1, 2)) | (self.people.stratum < 0))).any():
            raise DataError(
                [
                    f"{families._where(i)}: has a level that the fit has not seen. Correct or empty it."
                    for i in np.flatnonzero(novel)
                ]
            )
        self.recorded = ascertainment.recorded(families, self.used, options.min_age)
        self.selected, self.selected_genotypes = ascertainment.selected_on(
            families, self.used, options.ascertainment, options.min_age
        )
        self.blocks = [effects.kinship_block(families, self.used)] if options.dependence == "kinship" else []
        self.blocks += effects.random_blocks(self.formula.random, options.covariance, families, self.used)
        self.association = association.build(options.association, families, self.used) if options.association else None
        parameters = self.hazard.parameters() + [_FREQUENCY] * self.genetic
        self.first_spread = len(parameters)
        parameters += [_FRAILTIES[options.dependence]] if options.dependence in _FRAILTIES else []
        self.block_positions = []
        for block in self.blocks:
            self.block_positions.append(list(range(len(parameters), len(parameters) + len(block.parameters))))
            parameters += block.parameters
        self.first_pair = len(parameters)
        parameters += self.association.parameters if self.association else []
        self.parameters = Parameters(parameters + [_VARIANT_SD] * bool(self.hazard.frame.variants))
        self.fixed = fixed_values(self.parameters, options.fixed)

    @property
    def genetic(self) -> bool:
        return self.hazard.genotypes == 3

    @property
    def latent_size(self) -> int:
        return sum(len(block.labels) * len(block.effects) for block in self.blocks)

    @cached_property
    def allowed(self) -> Array:
        """By row, as bits: the genotypes that the person's test, and an identical twin's, allow."""
        same, shared = self.families._pedigree.same[: len(self.used)], np.full(len(self.used), 7)
        np.bitwise_and.at(shared, same, self.families._allowed)
        return shared[same]

    @property
    def copies(self) -> Array:
        """By row: the fewest copies that the tests allow."""
        return FEWEST_COPIES[self.allowed]

    @property
    def untested(self) -> bool:
        """Whether the tests leave the genotype's effect open for anyone whose outcome counts."""
        return bool(self.hazard.open_ended[self.allowed[self.used]].any())

    def _hazard_model(self, frame: Frame | None) -> HazardModel:
        families, options, used, terms = self.families, self.options, self.used, self.formula.terms
        columns = design.Columns.of(families, frame is None)
        values = design.variables(terms, columns)
        if columns.genetic and "carrier" not in families._table:
            raise ModelError(
                "The formula has a genotype term, but the table has no 'carrier' or 'copies' column. Name it with "
                "columns=."
            )
        levels = frame.levels if frame else design.levels_of(values, used, families._table)
        built = design.matrix(terms, values, levels, len(families))
        x = np.stack(list(built.values()), axis=-1)[used] if built else np.zeros((used.sum(), 3, 0))
        genetic = (x != x[:, :1]).any(axis=(0, 1))
        classes = tuple(next(low for low in range(3) if np.array_equal(x[:, low], x[:, g])) for g in range(3))
        if frame is None:
            dated = used & (ascertainment.kinds(families) == t.ONSET)
            frame = time_frame(options, families._end[dated], families._end[used])
            frame.levels = levels
            centred = ~genetic & BASELINES[options.baseline].absorbs_covariates
            frame.centres = np.where(centred, x[:, 0].mean(axis=0), 0).tolist()
            frame.spreads = [_spread(x[:, 2 * int(g), k]) for k, g in enumerate(genetic)]
            stratum = np.full(len(x), "", dtype=object)
            if name := stratifier(options):
                stratum = columns.labels(name)[used]
                frame.strata = design.in_order(stratum, families._table.get(name))
                if len(frame.strata) > 50:
                    raise ModelError(
                        f"'{name}' has {len(frame.strata)} levels, and the limit for strata is 50. Try (1|{name})."
                    )
            if options.incidence:
                frame.population = [
                    (x[stratum == level].mean(axis=0) - frame.centres).tolist() for level in frame.strata
                ]
            if options.pool_variants and genetic.any() and "variant" in families._table:
                variants = design.in_order(columns.labels("variant"))
                frame.variants = variants if len(variants) > 1 else []
        return HazardModel(options, terms, frame, list(built), genetic, classes)

    @cached_property
    def raw_weights(self) -> Array:
        """By family, as given."""
        first = np.unique(self.families._family, return_index=True)[1]
        return np.nan_to_num(self.families._numbers("weight")[first], nan=1.0)

    @property
    def weights(self) -> Array:
        return self.raw_weights / self.raw_weights.mean()

    @property
    def weighted(self) -> bool:
        return bool(np.ptp(self.raw_weights) > 0)

    def mix(self, blocks: Sequence[bool]) -> Array:
        """The weight of each spread in a frailty made of the family's own and some blocks."""
        out = np.zeros(max(self.first_pair - self.first_spread, 1))
        out[0] = self.options.dependence in _FRAILTIES
        for chosen, positions in zip(blocks, self.block_positions):
            out[positions[0] - self.first_spread] = chosen
        return out

    def frailty_kind(self, mix: Array) -> int:
        return t.GAMMA if self.options.dependence == "gamma" else t.LOGNORMAL if mix.any() else t.NO_FRAILTY

    @cached_property
    def population_mix(self) -> Array:
        return self.mix([True] * len(self.blocks))

    @cached_property
    def settings(self) -> Array:
        return self.hazard.settings(
            FREQUENCY=self.first_spread - 1 if self.genetic else -1, FIRST_SPREAD=self.first_spread,
            FIRST_PAIR=self.first_pair, LINK=self.association.link if self.association else -1,
        )  # fmt: skip

    def curves(self, people: People, ages: Array) -> Curves:
        shared = {"settings": self.settings, "mix": self.population_mix[None]}
        return Curves(self.hazard, shared, self.frailty_kind(self.population_mix), len(self.parameters), people, ages)

    def require_one_frailty(self, purpose: str, blocks: Sequence[effects.Block]) -> None:
        """For ``purpose``, these blocks and the family's frailty must add up to one variable with a known variance."""
        plain = all(block.is_intercept and (block.name == "kinship" or _independent(block)) for block in blocks)
        if blocks and not (plain and self.options.dependence != "gamma"):
            raise ModelError(
                f"{purpose} works with random intercepts without a covariance matrix, beside dependence 'none', "
                f"'lognormal' or 'kinship'; not with {some(f'({b.name})' for b in blocks)} and "
                f"'{self.options.dependence}'."
            )

    def ever(self, values: Mapping[str, Array], stratum: Array) -> Any:
        """The share of people to whom the hazard applies."""
        return np.ones(len(stratum))

    def counts(self) -> dict[str, int]:
        return self.families._counts(self.used)

    def left_out_in_words(self) -> str:
        return ", ".join(f"{rows.sum()} {reason}" for reason, rows in self.left_out.items())

    def left_out_note(self) -> list[str]:
        count = f"{(~self.used).sum()} of {len(self.used)} people"
        return [f"{count} add no outcome, though they stay in the pedigree: {self.left_out_in_words()}."] * bool(
            self.left_out
        )

    def notes(self) -> list[str]:
        """What a reader of any result should know about the data under this model."""
        families, options, out = self.families, self.options, self.families.warnings + self.left_out_note()
        proband = families._numbers("proband") == 1
        unseen = proband & ~self.used & (families._numbers("affected") == 1)
        if unseen.any() and options.dependence != "none" and options.ascertainment == "proband":
            out.append(
                f"{unseen.sum()} affected probands add no outcome, so selection through their illness is not "
                "corrected for."
            )
        if options.ascertainment == "none" and (proband & self.used).any():
            out.append("The table marks probands, but ascertainment='none' makes no correction for them.")
        if options.ascertainment == "none" and not proband.any() and "father" in families._table:
            out.append("The table marks no probands, so the families are analysed as an unselected cohort.")
        if options.ascertainment == "retrospective" and not options.incidence:
            out.append(
                "Under ascertainment='retrospective' the data say little about absolute risk. Use baseline='incidence'."
            )
        if self.weighted:
            out.append("The 'weight' column is used as sampling weights, and the uncertainty is design-based.")
        if (
            self.genetic
            and "allele_freq" not in options.fixed
            and options.ascertainment in ("proband", "registry", "retrospective")
        ):
            out.append(
                f"Under ascertainment='{options.ascertainment}' the probands say nothing about the allele "
                "frequency. Give allele_freq if it is known."
            )
        return out


def fixed_values(parameters: Parameters, fixed: dict[str, float]) -> dict[int, float]:
    """The natural value of each fixed parameter, by position."""
    out = {}
    for name, value in fixed.items():
        if name == "allele_freq" and name not in parameters.names:
            raise ModelError(
                "allele_freq was given, but the formula has no genotype term such as 'carrier'. Leave one out or "
                "add the other."
            )
        out[k := parameters.position(name)] = value
        if parameters[k].role in ("level", "variant"):
            raise ModelError(f"{name} cannot be fixed. Give it a narrow prior instead.")
        parameters[k].check(value)
    return out


def _independent(block: effects.Block) -> bool:
    return block.structure.links.nnz == 0 and bool((block.structure.scale == 1).all())


def _spread(column: Array) -> float:
    """The step of a two-valued column, or else two standard deviations (Gelman 2008)."""
    distinct = np.unique(column)
    return float(2 * column.std() if len(distinct) > 2 else np.ptp(distinct) or 1.0)
