"""An earlier fit as the prior of a new one."""

from __future__ import annotations

import numpy as np

from bayespen.arrays import Array
from bayespen.model import profiles, risk
from bayespen.model.hazard import NEW_VARIANT
from bayespen.model.parameters import LINKS, NUMPY
from bayespen.model.spec import Spec
from bayespen.results.fit import Fit


def _statement(draws: Array, link: str) -> str:
    """The median and 95% limits; a long tail, as of a variance near 0, is cut to twice the other side."""
    low, centre, high = np.quantile(LINKS[link].forward(draws, NUMPY), [0.025, 0.5, 0.975])
    low, high = max(low, centre - 2 * (high - centre)), min(high, centre + 2 * (centre - low))
    return "{:.6g} ({:.6g}, {:.6g})".format(*LINKS[link].inverse(np.array([centre, low, high]), NUMPY))


def priors_from(fit: Fit, spec: Spec) -> dict[str, str]:
    """Statements for the parameters that the two models share, and for carriers' penetrance at two ages.

    The baseline passes through the penetrance, which means the same under any baseline. Where the earlier fit pooled
    variants and this one does not, the hazard ratio is that of a variant not yet seen.
    """
    old, draws, out = fit._spec, fit._posterior.draws, {}
    gene = f"log_hr[{old.hazard.columns[old.hazard.gene_column]}]" if old.genetic else ""
    for k, parameter in enumerate(spec.parameters):
        if (
            parameter.name in fit._posterior.mixing
            and parameter.role not in ("level", "baseline", "smooth", "variant")
            and k not in spec.fixed
        ):
            extra = draws.get(f"variant_effect[{NEW_VARIANT}]") * (
                parameter.name == gene and not spec.hazard.frame.variants
            )
            out[parameter.name] = _statement(draws.values[parameter.name] + extra, parameter.link)
    if not spec.options.incidence:
        rows = profiles.profiles(old, fit._plotted({"carrier": 1} if old.genetic and spec.genetic else None))
        rows = rows[rows["copies"] == rows["copies"].min()] if "copies" in rows else rows
        shared = [
            name for name in profiles.covariates(old) if name in profiles.covariates(spec) and rows[name].nunique() == 1
        ]
        at = "".join(f", {name}={rows[name].iloc[0]}" for name in shared)
        ages = np.unique(
            old.options.min_age + np.array([float(f"{old.hazard.frame.typical * factor:.2g}") for factor in (0.8, 1.4)])
        )
        found = risk.population(old, draws, rows, ages)[0].mean(axis=1)
        out |= {f"penetrance[{age:g}{at}]": _statement(own, "logit") for age, own in zip(ages, found.T)}
    return out
