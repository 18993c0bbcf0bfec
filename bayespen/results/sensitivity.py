"""How much of a result is the prior, by power scaling (Kallioinen and others 2024)."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from bayespen.arrays import Array
from bayespen.bayes.loo import Pointwise
from bayespen.bayes.posterior import Posterior
from bayespen.model import profiles, risk
from bayespen.model.target import Target
from bayespen.results.base import At

THRESHOLD = 0.05  # ArviZ's
_POWERS = (0.99, 1.01)


def _spread(values: Array) -> Array:
    return np.subtract(*np.nanquantile(values, [0.75, 0.25], axis=0))


def sensitivity(target: Target, posterior: Posterior, pointwise: Pointwise, ages: Array, at: At) -> pd.DataFrame:
    from arviz_stats.base import array_stats

    spec, prior = target.spec, target.priors.independent_draws(1000, np.random.default_rng(0))
    chains, count = posterior.statistics["log_prior"].shape
    draws = posterior.draws.take((np.arange(chains)[:, None] * count + pointwise.draws).ravel())
    quantities = {
        name: value
        for name, value in draws.values.items()
        if name in posterior.mixing and not name.startswith("variant_effect")
    }
    rows, ages = profiles.profiles(spec, at), ages[ages > spec.options.min_age]
    with np.errstate(all="ignore"):
        found, before = (risk.population(spec, own, rows, ages)[0] for own in (draws, prior))
        narrowing = [_spread(value) / _spread(prior.values[name]) for name, value in quantities.items()]
        narrowing += list(
            (_spread(special.logit(found)) / _spread(special.logit(np.clip(before, 1e-12, 1 - 1e-12)))).ravel()
        )
    words = {}
    for k, row in enumerate(rows.to_dict("records")):
        for j, age in enumerate(ages):
            name = f"penetrance[{age:g}, {profiles.label(row)}]"
            quantities[name], words[name] = found[:, k, j], f"The penetrance by {age:g} of {profiles.label(row)}"
    values, table = np.array(list(quantities.values())).reshape(len(quantities), chains, -1), {}
    for name, density in (
        ("prior", posterior.statistics["log_prior"][:, pointwise.draws]),
        ("likelihood", pointwise.values @ spec.weights),
    ):
        if np.ptp(density) < 1e-9:
            table[name] = np.zeros(len(values))
            continue
        weights = [
            np.exp(array_stats.psislw((1 - power) * density.ravel())[0]).reshape(density.shape) for power in _POWERS
        ]
        with np.errstate(all="ignore"):
            table[name] = np.array(
                [
                    float(array_stats.power_scale_sense(value, *weights, *_POWERS)) if np.ptp(value) else 0.0
                    for value in values
                ]
            )
    out = pd.DataFrame(table, index=pd.Index(quantities, name="quantity"))
    sensitive = out["prior"] > THRESHOLD
    # Power scaling is local: a quantity can lean on one vague prior although the data have narrowed it many times over.
    mostly = (out["prior"] > out["likelihood"]) & (np.array(narrowing) > 0.5)
    out["diagnosis"] = np.select([mostly, sensitive], ["mostly prior", "sensitive to the prior"], "")
    out["note"] = [
        f"{words[name]} is mostly prior: it moves more with the prior than with the data, which have not halved "
        "its spread."
        if flag and name in words
        else ""
        for name, flag in mostly.items()
    ]
    return out
