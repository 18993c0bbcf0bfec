"""A result as JSON, and as the files of an output folder."""

from __future__ import annotations

import os
from typing import Any

import pandas as pd

from bayespen import files
from bayespen.results import storage
from bayespen.results.base import Ages, At, Result
from bayespen.results.estimate import Estimate
from bayespen.results.fit import Fit

RESULTS = "results.json"
_TABLES = (
    "parameters",
    "penetrance",
    "hazard_ratio",
    "variants",
    "cross_check",
    "random_effects",
    "predictive_checks",
    "family_checks",
)


def tables_of(result: Result, ages: Ages, at: At, level: float) -> dict[str, pd.DataFrame]:
    spec, grid = result._spec, result._ages(ages)
    out = {"parameters": result.summary(level), "penetrance": result.penetrance(grid, at, level)}
    if spec.genetic and (grid > spec.options.min_age).any() and (out["penetrance"]["carrier"] == 1).any():
        out["hazard_ratio"] = result.hazard_ratio(grid, at, level)
    if isinstance(result, Fit):
        out |= (
            {"variants": result.variants(None, dict(at or {}) | {"carrier": 1}, level)}
            if spec.hazard.frame.variants
            else {}
        )
        out |= {"cross_check": result._cross_check.table} if result._cross_check else {}
    return out


def as_dict(result: Result, tables: dict[str, pd.DataFrame], level: float) -> dict[str, Any]:
    parameters = {name: row.dropna().to_dict() for name, row in tables["parameters"].iterrows()}
    out: dict[str, Any] = {"data": result.data, **tables, "parameters": parameters}
    if {"tau[father_child]", "tau[mother_child]"} <= set(parameters):
        out["parent_of_origin"] = result.contrast(level=level).to_dict()
    if isinstance(result, Estimate):
        out |= {"method": result.method} | ({} if result.loglik is None else {"loglik": result.loglik}) | result.details
    if isinstance(result, Fit):
        out["seed"] = result._posterior.settings["seed"]
    notes = (
        result._cross_check.notes
        if isinstance(result, Fit) and result._cross_check and not result._cross_check.agrees
        else []
    )
    return out | {"diagnostics": result.diagnostics, "warnings": result.warnings + notes}


def write(
    result: Result, folder: str | os.PathLike[str], tables: dict[str, pd.DataFrame], ages: Ages, at: At, level: float
) -> None:
    """All files are made before any is written, and tables of an earlier result that this one lacks are removed."""
    path, contents = files.writable_folder(folder), {}
    summary, tables = files.as_json(as_dict(result, tables, level)), dict(tables)
    if isinstance(result, Fit):
        contents["report.html"] = result.report(None, ages, at, level).encode()
        if "_checks" in vars(result):
            tables |= {"predictive_checks": result._checks.groups, "family_checks": result._checks.families}
    if (
        result._posterior.effect_moments
        if isinstance(result, Fit)
        else isinstance(result, Estimate) and result._solution.effects
    ):
        tables["random_effects"] = result.random_effects()  # type: ignore[attr-defined]
    contents |= {f"{name}.csv": files.as_csv(table) for name, table in tables.items()} | {RESULTS: summary.encode()}
    if isinstance(result, Fit):
        contents[storage.FILE] = result._serialised()
    replacing = (path / RESULTS).exists() or (path / storage.FILE).exists()
    files.write({path / name: content for name, content in contents.items()})
    for name in (
        {*(f"{name}.csv" for name in _TABLES), "report.html", storage.FILE} - set(contents) if replacing else ()
    ):
        (path / name).unlink(missing_ok=True)
