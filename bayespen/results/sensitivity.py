"""How much of a result is the prior, by power scaling (Kallioinen and others 2024)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayespen.bayes.loo import Pointwise
from bayespen.bayes.posterior import Posterior
from bayespen.model import profiles, risk
from bayespen.model.spec import Spec
from bayespen.results.base import At
from bayespen.arrays import Array

THRESHOLD = 0.05  # ArviZ's
_POWERS = (0.99, 1.01)


def sensitivity(spec: Spec, posterior: Posterior, pointwise: Pointwise, ages: Array, at: At) -> pd.DataFrame:
    from arviz_stats.base import array_stats

    chains, count = posterior.statistics["log_prior"].shape
    draws = posterior.draws.take((np.arange(chains)[:, None] * count + pointwise.draws).ravel())
    quantities = {name: value for name, value in draws.values.items() if name in posterior.mixing and not name.startswith("variant_effect")}
    rows, ages = profiles.profiles(spec, at), ages[ages > spec.options.min_age]
    found = risk.population(spec, draws, rows, ages)[0]
    words = {}
    for k, row in enumerate(rows.to_dict("records")):
        for j, age in enumerate(ages):
            name = f"penetrance[{age:g}, {profiles.label(row)}]"
            quantities[name], words[name] = found[:, k, j], f"The penetrance by {age:g} of {profiles.label(row)}"
    values, table = np.array(list(quantities.values())).reshape(len(quantities), chains, -1), {}
    for name, density in (("prior", posterior.statistics["log_prior"][:, pointwise.draws]), ("likelihood", pointwise.values @ spec.weights)):
        if np.ptp(density) < 1e-9:
            table[name] = np.zeros(len(values))
            continue
        weights = [np.exp(array_stats.psislw((1 - power) * density.ravel())[0]).reshape(density.shape) for power in _POWERS]
        with np.errstate(all="ignore"):
            table[name] = np.array([float(array_stats.power_scale_sense(value, *weights, *_POWERS)) if np.ptp(value) else 0.0 for value in values])
    out = pd.DataFrame(table, index=pd.Index(quantities, name="quantity"))
    sensitive = out["prior"] > THRESHOLD
    mostly = sensitive & (out["prior"] > out["likelihood"])
    out["diagnosis"] = np.select([mostly, sensitive], ["mostly prior", "sensitive to the prior"], "")
    out["note"] = [
        f"{words[name]} is mostly prior: it moves more with the prior than with the data." if flag and name in words else ""
        for name, flag in mostly.items()
    ]
    return out
