"""A model without its families, so that a fit can be shared.

What the model took from the data stays: its `Conventions`, which are counts, levels, means and quantiles over everyone.
The kinds of people for whom penetrance is reported stand in for the table.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayespen.arrays import Array
from bayespen.families.table import FamilyTable, outcome_column
from bayespen.model import profiles
from bayespen.model.analysis import Analysis, hazards_for, inheritance_for
from bayespen.model.dependence.association import Association
from bayespen.model.dependence.effects import Block, Structure
from bayespen.model.hazard.conventions import Conventions
from bayespen.model.options import Options
from bayespen.model.parameters import Parameter, Prior
from bayespen.model.support import kind_named
from bayespen.model.terms.formula import RandomTerm


@dataclass(frozen=True)
class Outline:
    """What the results need beyond the options and conventions, in a form that JSON can hold."""

    counts: dict[str, int]
    profiles: dict[str, list[Any]]  # by covariate: its value in each kind of person
    hazards: list[dict[str, Any]]  # by disease: ``genetic``, ``classes`` and ``sexes``
    usual_ends: dict[str, float]  # by share: the age by which so many people's follow-up had ended
    blocks: list[dict[str, Any]]
    association: list[list[str]]  # each parameter's name and link
    sentences: list[str]


def _rounded(value: Any) -> Any:
    return [_rounded(inner) for inner in value] if isinstance(value, list) else float(f"{value:.3g}")


def _coarse(conventions: Conventions) -> Conventions:
    """The oldest age, and the covariates of the population's members, were those of real people."""
    population = {
        group: [[weight, sex, _rounded(x)] for weight, sex, x in own] for group, own in conventions.population.items()
    }
    oldest = np.ceil(conventions.oldest / conventions.band) * conventions.band
    return dataclasses.replace(conventions, oldest=float(oldest), population=population)


def without_data(analysis: Analysis, sentences: list[str]) -> AnalysisWithoutData:
    if isinstance(analysis, AnalysisWithoutData):
        return analysis
    names = [*profiles.covariates(analysis), *(["variant"] if analysis.hazard.pooled else [])]
    rows = profiles.profiles(analysis)
    rows = (rows[rows["variant"] != analysis.hazard.pooled[-1]] if analysis.hazard.pooled else rows)[
        list(dict.fromkeys(names))
    ].drop_duplicates()
    outline = Outline(
        analysis.counts(),
        rows.to_dict("list"),
        [
            {"genetic": h.genetic.tolist(), "classes": list(h.classes), "sexes": sorted(analysis.sexes_at_risk(h))}
            for h in analysis.hazards
        ],
        {str(share): _rounded(analysis.usual_end(share)) for share in Analysis.USUAL_SHARES},
        [
            {
                "name": b.name,
                "effects": b.effects,
                "parameters": [[p.name, p.link] for p in b.parameters],
                "within": b.within,
                "typical_variance": b.typical_variance,
                "linked": bool(b.structure.links.nnz),
                "groups": b.term and b.term.groups,
            }
            for b in analysis.blocks
        ],
        [[p.name, p.link] for p in analysis.association.parameters] if analysis.association else [],
        sentences,
    )
    options = dataclasses.replace(analysis.options, covariance={})
    return AnalysisWithoutData(outline, options, [_coarse(hazard.conventions) for hazard in analysis.hazards])


def _parameters(stored: list[list[str]], role: str) -> list[Parameter]:
    """Their priors depended on the data, and are not kept."""
    return [Parameter(name, role, link, Prior("Normal", (0.0, 1.0), "link")) for name, link in stored]


def _block(stored: dict[str, Any]) -> Block:
    """It has no levels, so every person to whom it is applied is new to it."""
    effects, structure = tuple(stored["effects"]), Structure(sparse.csr_array([[float(stored["linked"])]]), np.ones(1))
    term = RandomTerm(effects, tuple(stored["groups"])) if stored["groups"] else None
    return Block(
        stored["name"], effects, _parameters(stored["parameters"], "spread"), [], np.zeros(0, int),
        np.zeros((0, len(effects))), structure, stored["within"], stored["typical_variance"], term,
    )  # fmt: skip


class AnalysisWithoutData(Analysis):
    def __init__(self, outline: Outline, options: Options, conventions: Sequence[Conventions]) -> None:
        table = pd.DataFrame(outline.profiles, index=None if outline.profiles else [0])
        for name in [name for name in table if table[name].dtype.kind not in "fi"]:
            table[name] = pd.Categorical(table[name], pd.unique(table[name]))
        unknown = {
            outcome_column(part, disease): np.nan for disease in options.diseases for part in ("affected", "age")
        }
        numbers = np.arange(len(table))
        self.families = FamilyTable(
            table.assign(family=numbers.astype(str), id=numbers.astype(str), **unknown), numbers
        )
        self.outline, self.options = outline, options
        self.inheritance = inheritance_for(self.families, options)
        self.dependence = kind_named("dependence", options.dependence)(options)
        self.selection = kind_named("ascertainment", options.ascertainment)()
        everyone = {name: dataclasses.replace(own, subset=None) for name, own in options.diseases.items()}
        self.hazards = hazards_for(
            self.families, dataclasses.replace(options, diseases=everyone), self.inheritance, conventions, True
        )
        for hazard, stored in zip(self.hazards, outline.hazards):
            hazard.genetic, hazard.classes = np.array(stored["genetic"], bool), tuple(stored["classes"])
            hazard.options = options.diseases[hazard.disease]
        self.used: Array = np.ones(len(table), bool)
        self.blocks = [_block(stored) for stored in outline.blocks]
        pairs = _parameters(outline.association, "association")
        self.association = Association(0, pairs, np.zeros((0, len(pairs))), [], []) if pairs else None
        self._lay_out_parameters()

    def counts(self) -> dict[str, int]:
        return dict(self.outline.counts)

    def sexes_at_risk(self, hazard: Any) -> set[str]:
        return set(self.outline.hazards[list(self.options.diseases).index(hazard.disease)]["sexes"])

    def usual_end(self, share: float) -> float:
        return self.outline.usual_ends[str(share)]
