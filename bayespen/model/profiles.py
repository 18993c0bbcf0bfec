"""The kinds of people for whom penetrance is reported."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayespen.errors import ModelError, unknown
from bayespen.families.raw import key, whole
from bayespen.model import design, effects
from bayespen.model.hazard import NEW_VARIANT, People, stratifier
from bayespen.model.options import listed, mapping, number
from bayespen.model.spec import Spec

MOST_PROFILES = 1000


def covariates(spec: Spec) -> list[str]:
    """The table's columns on which a person's risk depends, the genotype and variant aside."""
    columns = design.Columns(spec.families._table.iloc[:1])
    design.variables(spec.formula.terms, columns)
    spec.hazard.strata_of(columns)
    for term in spec.formula.random:
        effects.slope_values(term.effects, columns)
    return list(columns.read)


def profiles(spec: Spec, at: Mapping[str, Any] | None = None) -> pd.DataFrame:
    """A row per combination: what ``at`` gives, every level of other categories, and the mean of other numbers."""
    table, variants = spec.families._table[spec.used], spec.hazard.frame.variants
    choices: dict[str, list[Any]] = {}
    if variants:
        choices["variant"] = [*variants, NEW_VARIANT]
    if spec.genetic:
        dominant = spec.hazard.classes == (0, 1, 1)
        choices["carrier" if dominant else "copies"] = [0, 1] if dominant else [0, 1, 2]
    names = covariates(spec)
    choices |= {name: _usual(spec, table, name) for name in names if name not in choices}
    given = set()
    for asked, values in mapping("at", at or {}).items():
        name = next((name for name in choices if key(name) == key(asked)), None)
        if name is None and key(asked) == "carrier" and "copies" in choices:
            choices["copies"] = [
                c for c in choices["copies"] if min(c, 1) in [_read(asked, v, [0, 1], False) for v in listed(values)]
            ]
            continue
        if name is None:
            raise ModelError(unknown("covariate in at", asked, choices) + " Only what the model uses can be set.")
        free = name in names and pd.api.types.is_numeric_dtype(table[name]) and name != stratifier(spec.options)
        choices[name] = [_read(name, value, choices[name], free) for value in listed(values)]
        given.add(name)
    if np.prod([float(len(values)) for values in choices.values()]) > 20 * MOST_PROFILES:
        raise ModelError(
            f"There are too many combinations of {', '.join(choices)} to report. Choose some with at= (--at)."
        )
    out = (
        pd.MultiIndex.from_product(list(choices.values()), names=list(choices)).to_frame(index=False)
        if choices
        else pd.DataFrame(index=[0])
    )
    for name in [name for name in names if variants and name not in given and name != "variant"]:
        own = table.groupby("variant")[name].agg(["first", "nunique"])
        if (own["nunique"] <= 1).all() and own["first"].isin(choices[name]).all():  # a property of the variant
            out = out[(out["variant"].map(own["first"]) == out[name]) | ~out["variant"].isin(own.index)]
    if "copies" in choices:
        out.insert(list(out).index("copies"), "carrier", np.minimum(out["copies"], 1))
    if not 0 < len(out) <= MOST_PROFILES:
        raise ModelError(
            f"{len(out)} combinations of {', '.join(choices)} cannot be reported. Choose some with at= (--at)."
        )
    return out.reset_index(drop=True)


def _usual(spec: Spec, table: pd.DataFrame, name: str) -> list[Any]:
    column = table[name]
    if not pd.api.types.is_numeric_dtype(column):
        return design.in_order(column.astype(object).to_numpy(), column)
    values = column.value_counts().index.to_numpy(float)
    if len(values) <= 2 or name == stratifier(spec.options):
        return sorted(values.tolist())
    # Where the formula makes categories of a number, as I(parity > 0) does, report the commonest value of each.
    trial = table.iloc[np.zeros(len(values), int)].assign(**{name: values})
    columns = design.Columns(trial)
    found = design.variables(spec.formula.terms, columns)
    varied = {label: value[:, 2] for label, value in found.items() if len(pd.unique(value[:, 2])) > 1}
    if varied and all(value.dtype == object or np.isin(value, (0, 1)).all() for value in varied.values()):
        return sorted(values[~pd.DataFrame(varied).duplicated()].tolist())
    return [float(np.round(column.mean(), 2 - int(np.floor(np.log10(column.std())))))]


def _read(name: str, value: Any, usual: list[Any], free: bool) -> Any:
    if free:
        parsed = pd.to_numeric(value, errors="coerce") if isinstance(value, str) else value
        return number(f"{name} in at", value if pd.isna(parsed) else parsed + 0)
    spelt = whole(str(int(value) if isinstance(value, bool) else value)).casefold()
    spelt = {"female": "f", "male": "m"}.get(spelt, spelt) if name == "sex" else spelt
    for level in usual:
        if whole(str(level)).casefold() == spelt:
            return level
    raise ModelError(unknown(f"value of {name}", value, usual))


def people_of(spec: Spec, rows: pd.DataFrame) -> People:
    people = spec.hazard.people(design.Columns(rows))
    if not np.isfinite(people.x).all():
        raise ModelError(
            "The model is not defined at the covariates asked for: a level is new, or a function is not finite there."
        )
    return people


def copies_of(rows: pd.DataFrame) -> Any:
    return next((rows[name].to_numpy(int) for name in ("copies", "carrier") if name in rows), np.zeros(len(rows), int))


def label(row: Mapping[str, Any]) -> str:
    """A profile in words."""
    parts = [
        f"{name}={value:g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in row.items()
        if name not in ("carrier", "copies")
    ]
    if "copies" in row:
        parts.insert(0, ("non-carriers", "one copy", "two copies")[int(row["copies"])])
    elif "carrier" in row:
        parts.insert(0, "carriers" if row["carrier"] else "non-carriers")
    return ", ".join(parts) or "everyone"
