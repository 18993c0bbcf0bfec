"""Personal risk: for each member of a family, given all that is known of the family."""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd

from bayespen.arrays import Array
from bayespen.bayes.posterior import Posterior
from bayespen.errors import BayespenWarning, DataError, ModelError, some
from bayespen.families.pedigree import text
from bayespen.families.rates import Rates
from bayespen.families.table import Families
from bayespen.model import ascertainment, design, profiles
from bayespen.model.onset import OnsetSpec
from bayespen.model.spec import Spec
from bayespen.model.usable import usable
from bayespen.results.base import tails
from bayespen.results.conditional import Belief
from bayespen.results.members import Members

_STEPS = 8  # into which the time to each age is cut, where death competes


def predict(
    spec: Spec, posterior: Posterior, families: Families, ages: Array, mortality: Rates | None, level: float
) -> pd.DataFrame:
    if spec.association or isinstance(spec, OnsetSpec):
        raise ModelError(
            "Personal risk is given under dependence 'gamma', 'lognormal', 'kinship' or 'none'; not under the "
            "copula or the onset model."
        )
    table, options = families._table, spec.options
    for name in profiles.covariates(spec):
        design.Columns(table).name(name)
    used, left_out = usable(families, options, spec.formula, predicting=True)
    members = Members(spec, posterior, families, 200 if spec.blocks else 500)
    inside = np.ones(len(table), bool)
    if "outside the subset" in left_out:
        inside = ~left_out["outside the subset"]
    if (novel := used & ~members.complete).any():
        raise DataError(
            [
                f"{families._where(i)}: has a level of {some(profiles.covariates(spec))} that the fit has not "
                "seen. Correct it, or empty it."
                for i in np.flatnonzero(novel)
            ]
        )
    seen = ascertainment.recorded(families, used, options.min_age)
    well = (families._numbers("affected") == 0) & ~np.isnan(families._end)
    at_risk = well & members.complete & inside
    notes = np.select(
        [at_risk, families._numbers("affected") == 1, ~inside, ~well],
        ["", "affected", "outside the subset", "not known to be well at a known age"], "a covariate is missing",
    )  # fmt: skip
    carrier, found = np.full(len(table), np.nan), np.full((3, len(table), len(ages)), np.nan)
    allowed, sexes = (
        members.local.allowed(families._allowed),
        np.array(text(table["sex"]) if "sex" in table else [""] * len(table)),
    )
    for family, rows in members:
        people = np.flatnonzero(at_risk[rows])
        now = families._end[rows[people], None]
        grid = now[..., None] + (np.maximum(ages, now) - now)[..., None] * np.linspace(
            0, 1, 1 + (_STEPS if mortality else 1)
        )
        gain = np.zeros((len(members.draws), *grid.shape, 3))
        if len(people):
            gain = members.hazards(rows[people], grid.reshape(len(people), -1))[0].reshape(gain.shape)
            gain = gain - gain[:, :, :, :1]
        belief = members.belief(
            family, rows, allowed, members.evidence(rows, seen), gain.max(axis=(1, 2, 3, 4), initial=0)
        )
        if spec.genetic:
            carrier[rows] = np.clip(belief.weight[:, 1:].sum(axis=(1, 3)).mean(axis=1), 0, 1)
        for a in range(len(ages) if len(people) else 0):
            risk = _risk(belief, people, gain[:, :, a], grid[:, a], sexes[rows[people]], mortality)
            found[:, rows[people], a] = np.where(
                ages[a] > now[:, 0], np.quantile(risk, [0.5, *tails(level)], axis=0), np.nan
            )
    if ignored := {reason: rows for reason, rows in left_out.items() if reason != "no time at risk"}:
        counts = ", ".join(f"{rows.sum()} {reason}" for reason, rows in ignored.items())
        warnings.warn(f"Some people's outcomes do not inform the predictions: {counts}.", BayespenWarning, stacklevel=3)
    out = table.loc[table.index.repeat(len(ages)), ["family", "id"]].reset_index(drop=True)
    out["age"], out["carrier_probability"] = np.tile(ages, len(table)), np.repeat(carrier, len(ages))
    out["estimate"], out["lower"], out["upper"] = found.reshape(3, -1)
    out["from_age"] = np.repeat(np.where(well, families._end, np.nan), len(ages))
    out["note"] = np.where(
        (notes := np.repeat(notes, len(ages))) != "",
        notes,
        np.where(out["estimate"].isna(), "already well at this age", ""),
    )
    return out


def _risk(belief: Belief, people: Array, gain: Array, grid: Array, sexes: Array, mortality: Rates | None) -> Array:
    """By draw and person. Death is independent of the genotype and the frailty."""
    well = [np.ones(gain.shape[:2]), *(belief.well(people, gain[:, :, step]) for step in range(1, grid.shape[1]))]
    if mortality is None:
        return 1 - well[-1]
    # Within each step, the chance of being alive is averaged by Simpson's rule, with the onsets' own tilt over the
    # step.
    ages = np.stack([grid[:, :-1], (grid[:, :-1] + grid[:, 1:]) / 2, grid[:, 1:]], axis=-1)
    dead = np.array([mortality.cumulative(sex, own) for sex, own in zip(sexes, ages)])
    alive, onsets = np.exp(dead[:, :1, :1] - dead), -np.diff(well, axis=0).transpose(1, 2, 0)
    return (
        onsets * (alive @ [1 / 6, 4 / 6, 1 / 6]) + np.gradient(onsets, axis=-1) * (alive[..., 2] - alive[..., 0]) / 12
    ).sum(axis=-1)
