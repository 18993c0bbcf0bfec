"""Whose outcomes count, and why the others' do not."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayespen.arrays import Array
from bayespen.errors import DataError, ModelError
from bayespen.families.read import lacking
from bayespen.families.table import Families
from bayespen.model import design, effects
from bayespen.model.formula import Formula
from bayespen.model.hazard import stratifier
from bayespen.model.options import Options


def usable(
    families: Families, options: Options, formula: Formula, predicting: bool = False
) -> tuple[Array, dict[str, Array]]:
    """Who adds an outcome, and by reason those who do not. Everyone stays in the pedigree.

    New families need no grouping columns, and may have none of the values that the formula compares with.
    """
    if lack := lacking(families):
        raise DataError(lack)
    affected, end, columns = families._numbers("affected"), families._end, design.Columns.of(families, not predicting)
    reasons = {}
    if options.subset:
        inside = columns.value(options.subset)
        if inside.dtype == object or not np.isin(inside[~np.isnan(inside)], (0, 1)).all():
            raise ModelError(f"The subset must be a condition, such as \"sex == 'F'\", and '{options.subset}' is not.")
        reasons["outside the subset"] = inside != 1
    reasons["outcome unknown"] = np.isnan(affected)
    reasons["age unknown"] = np.isnan(end)
    reasons["no time at risk"] = (affected == 0) & (end <= options.min_age)
    columns = design.Columns.of(families, not predicting)
    values = design.variables(formula.terms, columns)
    if name := stratifier(options):
        values[name + " "] = columns.labels(name)[:, None]
    for term in () if predicting else formula.random:
        values[term.group + " "] = effects.group_labels(term, columns)[:, None]
        values[f"({'+'.join(term.effects)}|{term.group})"] = effects.slope_values(term.effects, columns)
    for name in columns.read:
        if name in ("affected", "age"):
            raise ModelError(
                f"'{name}' is the outcome, and cannot be a covariate. For an effect that changes with age, use "
                "age_varying."
            )
        reasons[f"{name} missing"] = families._table[name].isna().to_numpy()
    used, left_out = np.ones(len(families), bool), {}
    for reason, rows in reasons.items():
        if (rows & used).any():
            left_out[reason] = rows & used
            used = used & ~rows
    problems = [
        f"{families._where(i)}: onset by age {end[i]:g} is not after min_age ({options.min_age:g}). Lower min_age, or "
        "correct the age; empty it if it is unknown."
        for i in np.flatnonzero(used & (end <= options.min_age))
    ]
    for name, value in values.items():
        broken = pd.isna(value) if value.dtype == object else ~np.isfinite(value)
        problems += [
            f"{families._where(i)}: {name.strip()} is not a finite number. Correct the value or the formula."
            for i in np.flatnonzero(used & broken.any(axis=1))
        ]
    if problems:
        raise DataError(problems)
    return used, left_out
