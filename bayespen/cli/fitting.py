"""`bayespen fit`, `estimate`, `onset` and `demo`."""

from __future__ import annotations

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bayespen import files, model_files
from bayespen.api import Model, OnsetModel
from bayespen.cli import terminal as text
from bayespen.cli.checking import read
from bayespen.cli.terminal import Terminal
from bayespen.errors import ModelError
from bayespen.facade import inner
from bayespen.model import profiles
from bayespen.model.options import listed, number
from bayespen.model_files import pick
from bayespen.results import describe, output, storage
from bayespen.results.base import Result
from bayespen.results.estimate import Estimate
from bayespen.results.fit import Fit
from bayespen.results.inference import tails

NOT_CONVERGED = 3
_TITLES = {
    "parameters": "Parameters",
    "penetrance": "Penetrance",
    "hazard_ratio": "Hazard ratio in the population",
    "variants": "Hazard ratio by variant",
    "cross_check": "Cross-check",
}


def _analyse(
    model: Model | OnsetModel, run: Callable[[], Result[Any]], options: dict[str, Any], terminal: Terminal
) -> int:
    """Whatever can be wrong with the request is found before ``run``."""
    analysis, ages, at, level = (
        inner(model).analysis,
        options.get("ages"),
        options.get("at"),
        options.get("level", 0.95),
    )
    profiles.require_defined(analysis, profiles.profiles(analysis, at))
    tails(level)
    for age in listed(ages or []):
        number("Each age", age, -1e-300)
    if "out" in options:
        for name in (storage.FILE, output.RESULTS):
            storage.require_vacant(options["out"], options.get("overwrite", False), name)
        files.writable_folder(options["out"])
    result, notes = run(), []
    if isinstance(result, Fit) and options.get("cross_check"):
        try:
            notes = result.cross_check(ages, at).notes
        except ModelError as error:
            terminal.warn(str(error))
    tables = output.tables_of(result, ages, at, level)
    data = output.as_dict(result, tables, level)
    said = "; ".join(
        f"{name}: {value}"
        for name, value in describe.settings(analysis).items()
        if not (name == "baseline" and isinstance(result, Estimate) and inner(result).solution.steps)
    )
    extra = [
        f"{name}: {brief(value)}"
        for name, value in data.items()
        if name not in ("data", "diagnostics", "warnings", "findings", *tables)
    ]
    verdict = (
        result.verdict
        if isinstance(result, Fit)
        else (
            f"{'Converged' if result.converged else 'Did NOT converge'} after {result.diagnostics['iterations']} "
            "iteration(s)."
        )
    )
    if isinstance(result, Fit):
        extra.append(f"start: {result.diagnostics['start']}")
    try:
        if "out" in options:
            output.write(result, options["out"], tables, ages, at, level)
            terminal.note(f"Wrote the results to {options['out']}")
    finally:  # a full disk must not cost the answer
        sections = [
            text.table(_TITLES[name] + f", with {100 * level:g}% intervals" * (name != "cross_check"), table)
            for name, table in tables.items()
        ]
        terminal.show(
            data, f"{text.counts(result.data)}\n{said}", *sections, "\n".join(notes), "\n".join([*extra, verdict])
        )
    return 0 if result.converged else NOT_CONVERGED


def brief(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {brief(inner)}" for name, inner in value.items())
    return (
        f"{value:.3f}"
        if isinstance(value, float) and abs(value) > 1
        else f"{value:.3g}"
        if isinstance(value, float)
        else str(value)
    )


def _estimating(options: dict[str, Any]) -> dict[str, Any]:
    resumable = {"checkpoint": Path(options["out"]) / "pieces"} if {"out", "seed", "bootstrap"} <= set(options) else {}
    return (
        pick(options, ("method", "bootstrap", "seed", "equations", "ties", "workers", "scheduler"))
        | resumable
        | {"progress": True}
    )


def fit(options: dict[str, Any], terminal: Terminal) -> int:
    model = Model(read(options), **pick(options, model_files.MODEL))
    return _analyse(model, lambda: model.fit(**pick(options, model_files.SAMPLING)), options, terminal)


def estimate(options: dict[str, Any], terminal: Terminal) -> int:
    model = Model(read(options), **pick(options, model_files.MODEL))
    return _analyse(model, lambda: model.estimate(**_estimating(options)), options, terminal)


def onset(options: dict[str, Any], terminal: Terminal) -> int:
    ever, sampled = options.get("ever", 1.0), options.get("method") == "nuts"
    others = (
        ("bootstrap", "workers", "scheduler")
        if sampled
        else (*model_files.SAMPLING[1:], "cross_check", "baseline", "cuts", "priors", "fixed")
    )
    if (stray := pick(options, others)) and "model" not in options:
        raise ModelError(
            f"--{next(iter(stray)).replace('_', '-')} goes with --method "
            f"{'efficient or lynden-bell' if sampled else 'nuts'}."
        )
    model = OnsetModel(read(options), None if ever == "estimate" else ever, **pick(options, model_files.ONSET))
    return _analyse(
        model,
        lambda: model.fit(**pick(options, model_files.SAMPLING)) if sampled else model.estimate(**_estimating(options)),
        options,
        terminal,
    )


def demo(options: dict[str, Any], terminal: Terminal) -> int:
    from matplotlib.figure import Figure

    from bayespen.studies.extended import Extended

    truth, path = Extended(), files.writable_folder(options.get("out", ".")) / "bayespen-demo.png"
    terminal.note(
        "Fitting simulated families, each found through an affected carrier. The first run compiles the kernels."
    )
    model = Model(
        model_files.packaged("data") / "families.csv", ascertainment="registry", allele_freq=truth.allele_freq
    )
    result = model.fit(options.get("seed", 1))
    table = result.penetrance([40, 50, 60, 70, 80])
    table["true"] = [truth.penetrance(age, carrier) for age, carrier in zip(table["age"], table["carrier"])]
    figure, image = Figure(figsize=(7.2, 4.4), layout="constrained"), io.BytesIO()
    ax = result.plot(ax=figure.add_subplot())
    ax.plot(table["age"], table["true"], "kx", label="true values")
    ax.legend(frameon=False)
    figure.savefig(image, format="png", dpi=130)
    files.write({path: image.getvalue()})
    terminal.note(f"Wrote {path}")
    data = output.as_dict(result, {"parameters": result.summary(), "penetrance": table}, 0.95)
    terminal.show(
        data,
        text.counts(result.data),
        text.table("Penetrance, with 95% intervals and the true values", table.round(3)),
        result.verdict,
    )
    return 0 if result.converged else NOT_CONVERGED
