"""`bayespen compare`, `predict` and `evidence`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from bayespen import model_files
from bayespen.api import Model
from bayespen.cli import terminal as text
from bayespen.cli.checking import destination, read, write
from bayespen.cli.fitting import NOT_CONVERGED
from bayespen.cli.flags import overridden
from bayespen.cli.terminal import Terminal
from bayespen.errors import ModelError
from bayespen.facade import inner
from bayespen.model_files import pick
from bayespen.results import compare as comparison
from bayespen.results.fit import load


def compare(options: dict[str, Any], terminal: Terminal) -> int:
    names = [Path(folder).name for folder in options["folders"]]
    fits = dict(zip(names if len(set(names)) == len(names) else options["folders"], map(load, options["folders"])))
    table = comparison.compare(fits, options.get("refit"), progress=True)
    for name, fit in fits.items():
        for message in fit.loo(options.get("refit")).warnings:
            terminal.warn(f"'{name}': {message}")
    data = {"data": next(iter(fits.values())).data, "models": table}
    sections = [text.table("Leave-one-family-out, best first", table.round(3))]
    try:
        data["penetrance"] = comparison.stacked_penetrance(fits, **pick(options, ("ages", "at", "level", "refit")))
        sections.append(text.table("Penetrance, averaged over the models by their weights", data["penetrance"]))
    except ModelError as error:
        if {"ages", "at", "level"} & set(options):
            raise
        terminal.warn(str(error))
    terminal.show(data, *sections)
    return 0 if all(fit.converged for fit in fits.values()) else NOT_CONVERGED


def predict(options: dict[str, Any], terminal: Terminal) -> int:
    path, fit = destination(options), load(options["folder"])
    families = read(inner(fit).analysis.options.for_reading() | options)
    table = fit.predict(families, **pick(options, ("ages", "mortality", "level", "kind", "rates_where")))
    write(path, table, terminal)
    title = "Risk of onset from now to each age, given the family. For research; not a clinical device."
    terminal.show({"data": inner(families).counts(), "predictions": table}, text.table(title, table.round(4)))
    return 0 if fit.converged else NOT_CONVERGED


def evidence(options: dict[str, Any], terminal: Terminal) -> int:
    path, families, status = destination(options), read(options), 0
    if "fit" in options:
        if stray := pick(options, (name for name in ("model", *model_files.MODEL) if name != "allele_freq")):
            raise ModelError(f"--fit brings its own model, so leave out --{next(iter(stray)).replace('_', '-')}.")
        fit = load(options["fit"])
        table, status = (
            fit.evidence(families, **pick(options, ("prior_probability", "allele_freq"))),
            NOT_CONVERGED * (not fit.converged),
        )
    else:
        if not {"model", "priors", "fixed"} & set(options):
            options = overridden(model_files.read("rare-variant"), options)
            terminal.warn(
                "No --prior, --model or --fit says what a pathogenic variant does, so the BRCA1 figures of the "
                "model 'rare-variant' are used."
            )
        model = Model(families, **{"ascertainment": "retrospective"} | pick(options, model_files.MODEL))
        table = model.evidence(**pick(options, ("prior_probability", "seed", "draws")))
    write(path, table, terminal)
    prior = options.get("prior_probability", 0.5)
    title = f"Pathogenic against neutral, from a prior probability of {prior:g}"
    terminal.show(
        {"data": inner(families).counts(), "prior_probability": prior, "evidence": table},
        text.table(title, table.fillna({"family": "(all)"})),
    )
    return status
