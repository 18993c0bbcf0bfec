"""Observed against expected cases among relatives, given what each family's selection rested on.

A relative's expected count is their cumulative hazard, given the selection and the genotypes, up to their own onset or
last age, so observed less expected has mean 0 however they were censored. Under the retrospective rule all outcomes
are conditioned on, and it is the tested relatives' genotypes that are checked.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayespen.arrays import Array
from bayespen.bayes.posterior import Posterior
from bayespen.errors import ModelError
from bayespen.kernels import tables as t
from bayespen.kernels.moments import class_correlations
from bayespen.model.ascertainment import kinds
from bayespen.model.onset import OnsetSpec
from bayespen.model.spec import Spec
from bayespen.results.conditional import Evidence
from bayespen.results.members import Members


@dataclass(frozen=True)
class Checks:
    """Each table has ``observed``, ``expected`` and ``z``, the difference in standard deviations that allow for
    families.

    Attributes
    ----------
    counted : str
        'cases', or 'carriers' under the retrospective rule.
    groups : DataFrame
        By ``age``, ``genotype`` and ``relationship`` to the proband.
    families : DataFrame
        By family, the worst fitting first.
    """

    counted: str
    groups: pd.DataFrame
    families: pd.DataFrame

    def __repr__(self) -> str:
        tables = (self.groups.round(1).to_string(index=False), self.families.head(5).round(1).to_string())
        return f"Observed and expected {self.counted}\n{tables[0]}\n\nThe families that fit worst\n{tables[1]}"


def _copula_well(
    members: Members, family: int, rows: Array, people: Array, evidence: Evidence, cumulative: Array
) -> Array:
    """Survival given the selection under the copula, by simulating the normal scores of those it rested on."""
    spec, association = members.spec, members.spec.association
    assert association
    belief = members.belief(
        family, rows, members.local.allowed(spec.families._allowed), evidence, np.zeros(len(members.draws))
    )
    share = belief.weight[..., 0].transpose(2, 0, 1)  # each untested person's genotype is averaged over separately
    width, seen = share.shape[-1], evidence.seen
    scores = -special.ndtri_exp(-np.maximum(cumulative[..., :width], 1e-300))
    known = -special.ndtri_exp(-(evidence.cumulative[..., :width] * share[:, seen.person]).sum(axis=-1))
    classes = association.among(family, rows[np.append(seen.person, people)])
    out, count, points = np.zeros(cumulative.shape[:3]), len(seen.person), 24 if len(seen.person) < 2 else 200
    cube = np.array([(np.random.default_rng(k).permutation(points) + 0.5) / points for k in range(count)]).reshape(
        count, points
    )
    for d, theta in enumerate(members.draws.theta(spec)):
        matrix = class_correlations(theta[spec.first_pair :], association.rows, association.link)[classes]
        np.fill_diagonal(matrix, 1)
        root, y, weight = np.linalg.cholesky(matrix[:count, :count]), np.zeros((count, points)), np.ones(points)
        for k, kind in enumerate(seen.kind):
            bound, sign = (known[d, k] - root[k, :k] @ y[:k]) / root[k, k], -1 if kind == t.WELL else 1
            weight *= np.exp(-(bound**2) / 2) if kind == t.ONSET else special.ndtr(sign * bound)
            y[k] = bound if kind == t.ONSET else sign * special.ndtri(cube[k] * special.ndtr(sign * bound))
        slope = np.linalg.solve(root, matrix[:count, count:]).T
        spread = np.sqrt(np.maximum(1 - (slope**2).sum(axis=1), 1e-12))
        well = (
            special.ndtr(((slope @ y)[:, None, None] - scores[d][..., None]) / spread[:, None, None, None])
            @ weight
            / weight.sum()
        )
        out[d] = (well * share[d, people, None]).sum(axis=-1)
    return out


def _cases(members: Members, counted: Array, edges: Array) -> tuple[Array, Array]:
    """Observed and expected cases, shaped (person, age band)."""
    spec, families = members.spec, members.families
    kind, start = kinds(families), np.fmax(families._numbers("entry_age"), spec.options.min_age)
    # Anyone without an onset age is counted by status, which is unbiased only if all like them are; so where most of
    # the affected have none, everyone is.
    by_status = (kind == t.BEFORE) | (np.sum(counted & (kind == t.BEFORE)) > np.sum(counted & (kind == t.ONSET)))
    end = np.where(by_status, np.fmax(families._end, families._numbers("last_age")), families._end)
    observed, expected = np.zeros((2, len(families), len(edges) + 1))
    band = np.searchsorted(edges, np.nan_to_num(end))
    observed[np.arange(len(band)), band] = counted & (kind != t.WELL)
    allowed, mostly_status = members.local.allowed(families._allowed), by_status[counted].all()
    for family, rows in members:
        rows = rows if spec.genetic else rows[spec.used[rows]]
        people = np.flatnonzero(counted[rows])
        if not len(people):
            continue
        own, evidence = rows[people], members.evidence(rows, spec.selected)
        grid = np.clip(np.array([0, *edges, np.inf]), start[own, None], end[own, None])
        cumulative = members.hazards(own, grid)[0]
        if spec.association:
            well = _copula_well(members, family, rows, people, evidence, cumulative)
        else:
            gain = cumulative - cumulative[:, :, :1]  # the selection includes being well at entry
            belief = members.belief(family, rows, allowed, evidence, gain.max(axis=(1, 2, 3)), points=128)
            well = np.stack([belief.well(people, gain[:, :, k]) for k in range(grid.shape[1])], axis=-1)
        well = np.maximum(well / well[..., :1], 1e-300)
        hazard, ill = -np.diff(np.log(well)).mean(axis=0), 1 - well[..., -1]
        if mostly_status:
            expected[own, band[own]] = ill.mean(axis=0)
        else:  # an onset of unknown age gets the mean of the cumulative hazard at onset
            waited = (1 + np.log(well[..., -1]) * well[..., -1] / np.maximum(ill, 1e-12)).mean(axis=0)
            expected[own] = np.where(
                by_status[own, None], hazard * (waited / np.maximum(hazard.sum(axis=1), 1e-300))[:, None], hazard
            )
    return observed, expected


def _carriers(members: Members, counted: Array, edges: Array) -> tuple[Array, Array]:
    spec, families = members.spec, members.families
    chance, allowed = np.zeros(len(families)), members.local.allowed(spec.selected_genotypes)
    for family, rows in members:
        belief = members.belief(
            family, rows, allowed, members.evidence(rows, spec.selected), np.zeros(len(members.draws))
        )
        chance[rows] = belief.weight[:, 1:].sum(axis=(1, 3)).mean(axis=1)
    place = (np.searchsorted(edges, np.nan_to_num(families._end))[:, None] == np.arange(len(edges) + 1)) & counted[
        :, None
    ]
    return place * (families._allowed[:, None] & 1 == 0), place * chance[:, None]


def _degrees(spec: Spec, proband: Array) -> Array:
    closeness = 2 * spec.families.kinship()[:, np.flatnonzero(proband)].max(axis=1).toarray().ravel()
    return np.select(
        [closeness > 0.375, closeness > 0.1875, closeness > 0],
        ["first degree", "second degree", "more distant"],
        "not by blood",
    )


def predictive_checks(spec: Spec, posterior: Posterior) -> Checks:
    if isinstance(spec, OnsetSpec):
        raise ModelError("These checks are about relatives. For the onset model, set the posterior beside estimate().")
    families, retrospective = spec.families, spec.options.ascertainment == "retrospective"
    members = Members(spec, posterior, families, 12 if len(families) > 5000 else 40)
    proband = families._numbers("proband") == 1
    counted = (
        spec.used
        & ~(proband & (spec.options.ascertainment != "none"))
        & ((families._allowed != 7) | (not retrospective))
    )
    if not counted.any():
        raise ModelError(
            "There are no relatives whose records the selection leaves free, so there is nothing to check."
        )
    step = spec.hazard.frame.band
    ages = families._end[counted & (families._numbers("affected") == 1)]
    edges = np.unique(
        np.round(
            np.round(np.quantile(ages if len(ages) else families._end[counted], [0.25, 0.5, 0.75]) / step) * step, 12
        )
    )
    observed, expected = (_carriers if retrospective else _cases)(members, counted, edges)

    def by_family(amount: Array) -> Array:
        return np.bincount(families._family, amount, len(spec.weights))

    seen, due = by_family(observed.sum(axis=1)), by_family(expected.sum(axis=1))
    excess = max(
        float(((seen - due) ** 2 - due).sum() / max(due @ due, 1e-12)), 0
    )  # shared risk spreads families beyond Poisson

    def row(by: str, group: str, cells: Array) -> dict[str, object]:
        seen, due = (by_family((part * cells).sum(axis=1)) for part in (observed, expected))
        # Families are the independent units. Their own scatter is too small where counts fall short, so it has a floor.
        floor = due * (1 - min(due.sum() / max(np.sum(cells.any(axis=1)), 1), 0.9)) + excess * due**2
        variance = max(spec.weights**2 @ (seen - due) ** 2, spec.weights**2 @ floor, 1e-12)
        return {
            "by": by,
            "group": group,
            "observed": spec.weights @ seen,
            "expected": spec.weights @ due,
            "z": spec.weights @ (seen - due) / np.sqrt(variance),
        }

    names = [f"up to {edges[0]:g}", *(f"{a:g} to {b:g}" for a, b in zip(edges, edges[1:])), f"over {edges[-1]:g}"]
    rows = [row("all", "relatives" if proband.any() else "people", counted[:, None])]
    rows += [row("age", name, counted[:, None] & (np.arange(len(names)) == k)) for k, name in enumerate(names)]
    labels = {}
    if retrospective:
        labels["status"] = np.where(families._numbers("affected") == 1, "affected", "unaffected")
    elif spec.genetic:
        labels["genotype"] = np.select([spec.allowed == 7, spec.allowed == 1], ["untested", "non-carrier"], "carrier")
    if proband.any():
        labels["relationship"] = _degrees(spec, proband)
    rows += [
        row(by, group, (counted & (label == group))[:, None])
        for by, label in labels.items()
        for group in np.unique(label[counted])
    ]
    table = pd.DataFrame(
        {"observed": seen, "expected": due, "z": (seen - due) / np.sqrt(np.maximum(due + excess * due**2, 0.25))},
        index=families._names,
    )
    return Checks(
        "carriers" if retrospective else "cases",
        pd.DataFrame(rows),
        table.iloc[np.argsort(-table["z"].abs().to_numpy(), kind="stable")],
    )
