"""The report: one offline HTML page. Jinja escapes all text, and figures are images, so nothing in it can run."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable
from importlib import resources
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayespen.arrays import Array
from bayespen.errors import ModelError
from bayespen.facade import inner
from bayespen.model.audit import study
from bayespen.results import describe
from bayespen.results.inference import At

if TYPE_CHECKING:
    from bayespen.results.fit import Fit


def _image(draw: Callable[..., Any], height: float = 4.2) -> str:
    figure, buffer = Figure(figsize=(7.2, height), layout="constrained"), io.BytesIO()
    draw(ax=figure.add_subplot())
    figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None, "Type": None, "Format": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else ""
    if not isinstance(value, float):
        return "" if value is None else str(value)
    return (
        ""
        if np.isnan(value)
        else f"{value:.0f}"
        if 100 <= abs(value) < 1e7 or value == round(value, 0) and abs(value) < 100
        else f"{value:.3g}"
    )


def _table(frame: pd.DataFrame) -> dict[str, Any]:
    frame = frame.reset_index() if frame.index.name else frame
    if "r_hat" in frame:
        frame = frame.assign(r_hat=frame["r_hat"].map("{:.3f}".format))
    numeric = [frame[name].dtype.kind in "fi" or name == "r_hat" for name in frame]
    return {
        "columns": list(zip(frame, numeric)),
        "rows": [list(zip(map(cell, row), numeric)) for row in frame.itertuples(index=False)],
    }


def wide(table: pd.DataFrame, show: Callable[[float], str]) -> pd.DataFrame:
    """A row for each profile and a column for each age, with each estimate beside its interval."""
    names = [name for name in table if name not in ("age", "estimate", "lower", "upper", "sd")]
    texts = [
        show(e) + ("" if np.isnan(a) else f" ({show(a).rstrip('%')}\u2013{show(b).rstrip('%')})")
        for e, a, b in table[["estimate", "lower", "upper"]].to_numpy()
    ]
    ages = pd.unique(table["age"])
    table = table.assign(text=texts).drop_duplicates(["age", *names])
    cells = pd.DataFrame(table["text"].to_numpy().reshape(-1, len(ages)), columns=[f"age {age:g}" for age in ages])
    return pd.concat([table[names].iloc[:: len(ages)].reset_index(drop=True), cells], axis=1)


def percent(value: float) -> str:
    return f"{100 * value:.{0 if value >= 0.0995 else 1}f}%"


def render(fit: Fit, ages: Array, at: At, level: float) -> str:
    analysis, posterior = inner(fit).analysis, inner(fit).posterior
    page: dict[str, Any] = {
        "fit": fit,
        "findings": list(map(str, inner(fit).findings + study.of_ages(analysis, ages))),
        "level": f"{100 * level:g}%",
        "sampler": posterior.settings,
        "reading": analysis.families.reading,
        "left_out": {
            reason + (hazard.disease and f" for {hazard.disease}"): int(rows.sum())
            for hazard in analysis.hazards
            for reason, rows in hazard.left_out.items()
        },
        "model": describe.sentences(analysis),
        "priors": posterior.settings["priors"],
        "penetrance": _table(wide(inner(fit).penetrance(ages, at, level), percent)),
        "curves": _image(lambda ax: fit.plot(at=at, level=level, ax=ax)),
        "summary": _table(fit.summary(level)),
        "trace": _image(fit.plot_trace, 2.6),
        "averaged": bool(analysis.dependence.spread or analysis.blocks),
    }
    if analysis.genetic and (ages > inner(fit).min_age).any():
        page["ratios"] = _table(
            wide(inner(fit).hazard_ratio(ages, inner(fit).plotted(at) | {"carrier": 1}, level), "{:.1f}".format)
        )
    if count := len(analysis.hazard.conventions.variants):
        page["variants"] = _image(
            lambda ax: fit.plot_variants(at=dict(at or {}) | {"carrier": 1}, level=level, ax=ax), 1.5 + 0.26 * count
        )
    if {"tau[father_child]", "tau[mother_child]"} <= set(posterior.mixing):
        page["contrast"] = fit.contrast(level=level)
    if inner(fit).has_data:
        try:
            checks = fit.predictive_checks()
            page["checks"] = {
                "counted": checks.counted,
                "groups": _table(checks.groups.round(1)),
                "families": _table(checks.families.head(5).round(1)),
                "figure": _image(fit.plot_checks, 1.2 + 0.26 * len(checks.groups)),
            }
        except ModelError as error:
            page["no_checks"] = str(error)
    if inner(fit).has_data and not posterior.is_extended:
        found = fit.sensitivity(ages[[len(ages) // 2, -1]] if len(ages) > 2 else ages, at)
        page["sensitivity"], page["mostly_prior"] = (
            _table(found.drop(columns="note").round(3)),
            [note for note in found["note"] if note],
        )
        leaning = found.index.str.startswith("penetrance[") & (found["diagnosis"] != "")
        page["leans_on"] = (
            found.loc[~found.index.str.startswith("penetrance["), "prior"].idxmax() if leaning.any() else None
        )
        page["prior"] = _image(lambda ax: fit.plot_prior(age=float(ages[-1]), at=at, ax=ax), 3)
    if check := inner(fit).cross_check:
        page["cross_check"] = {"table": _table(check.table), "notes": check.notes, "figure": _image(check.plot)}
    template = resources.files(__package__).joinpath("report.html.jinja").read_text(encoding="utf-8")
    return jinja2.Environment(autoescape=True, trim_blocks=True).from_string(template).render(page)
