"""Models compared by leave-one-family-out, and penetrance averaged over them."""

from __future__ import annotations

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import optimize, special

from bayespen.arrays import Array
from bayespen.bayes.loo import standard_error
from bayespen.errors import BayespenWarning, ModelError, some
from bayespen.model import profiles, risk
from bayespen.model.spec import Spec
from bayespen.results.base import Ages, At, by_row_and_age, tails
from bayespen.results.fit import Fit


def _records(spec: Spec) -> pd.DataFrame:
    """All that the likelihood is the probability of, by person."""
    families, table = spec.families, spec.families._table
    out = pd.DataFrame({"whose outcomes count": spec.used, "sampling weights": spec.weights[families._family].round(9)})
    selected = np.full(len(table), np.nan)
    selected[spec.selected.person] = spec.selected.stop
    for what, values in (
        ("outcomes", families._numbers("affected")),
        ("ages", families._end),
        ("onset ages", families._numbers("age") * families._numbers("affected")),
    ):
        out[what] = np.where(spec.used, np.nan_to_num(values), np.nan)
    out["what selection rested on"] = selected
    if spec.genetic:
        out["genotypes"], out["probands"] = families._allowed, spec.selected_genotypes
    return out.set_axis(pd.MultiIndex.from_frame(table[["family", "id"]])).sort_index()


def _difference(a: Spec, b: Spec) -> str | None:
    if type(a) is not type(b):
        return "design: one is an onset model"
    if a.options.ascertainment != b.options.ascertainment:
        return f"ascertainment: '{a.options.ascertainment}' and '{b.options.ascertainment}'"
    if a.genetic != b.genetic:
        return (
            "outcomes: only one models the genotypes. To test the gene, keep it in both and give "
            "fixed={'log_hr[carrier]': 0}"
        )
    first, second = _records(a), _records(b)
    if len(odd := first.index.symmetric_difference(second.index)):
        return f"people: {len(odd)} are in one only, such as {some((f'id {i} of family {f}' for f, i in odd), 3)}"
    unequal = (first != second) & ~(first.isna() & second.isna())
    for what in unequal.columns[unequal.any()]:
        return f"{what}, as for {some((f'id {i} of family {f}' for f, i in unequal.index[unequal[what]]), 3)}"
    return None


def stacking(elpd: Array, weights: Array) -> Array:
    """The mixture of the models' predictions that scores best on the families left out (Yao and others 2018)."""
    density = np.exp(elpd - elpd.max(axis=0))

    def loss(share: Array) -> tuple[float, Array]:
        mixed = np.maximum(share @ density, 1e-300)
        return -weights @ np.log(mixed) / weights.sum(), -density @ (weights / mixed) / weights.sum()

    total = {"type": "eq", "fun": lambda share: share.sum() - 1}
    found = optimize.minimize(
        loss,
        special.softmax(np.zeros(len(elpd))),
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * len(elpd),
        constraints=total,
        tol=1e-12,
    )
    share = np.maximum(found.x, 0).round(10)
    return share / share.sum()


def compare(fits: Mapping[str, Fit], refit: int | None = None, progress: bool = False) -> pd.DataFrame:
    """Rank fits of the same data by how well they predict a family that was left out.

    Parameters
    ----------
    fits : dict of Fit
        By name. They must have the same people, outcomes and ascertainment.
    refit : int, optional
        As for ``Fit.loo``.

    Returns
    -------
    DataFrame
        By model, best first: ``elpd``, ``se``, ``elpd_diff`` (0 for the best, negative for the rest), ``diff_se``, the
        stacking ``weight``, and how many families are ``unreliable``.
    """
    if not isinstance(fits, Mapping) or len(fits) < 2 or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise ModelError("compare() takes two or more results of fit() by name, as in {'gamma': fit, 'none': other}.")
    (first, reference), *rest = fits.items()
    for name, fit in rest:
        if difference := _difference(reference._spec, fit._spec):
            raise ModelError(f"'{first}' and '{name}' cannot be compared. They differ in {difference}.")
    for name in [name for name, fit in fits.items() if not fit.converged]:
        warnings.warn(f"'{name}': {fits[name].verdict}", BayespenWarning, stacklevel=2)
    found = [fit.loo(refit, progress) for fit in fits.values()]
    elpd = np.array([one.pointwise["elpd"].loc[reference._spec.families._names] for one in found])
    weights = reference._spec.weights
    gaps = (elpd - elpd[np.argmax(elpd @ weights)]) * weights
    table = pd.DataFrame(
        {
            "elpd": [one.elpd for one in found],
            "se": [one.se for one in found],
            "elpd_diff": gaps.sum(axis=1),
            "diff_se": list(map(standard_error, gaps)),
            "weight": stacking(elpd, weights),
            "unreliable": [len(one.unreliable) for one in found],
        },
        index=pd.Index(list(fits), name="model"),
    )
    return table.sort_values("elpd", ascending=False, kind="stable")


def stacked_penetrance(
    fits: Mapping[str, Fit], ages: Ages = None, at: At = None, level: float = 0.95, refit: int | None = None
) -> pd.DataFrame:
    """Penetrance from the mixture of the fits' posteriors, each with its stacking weight from `compare`.

    A covariate that a model does not use leaves its penetrance unchanged. The table is that of ``Fit.penetrance``.
    """
    shares = compare(fits, refit)["weight"]
    widest = max(
        fits.values(), key=lambda fit: len(profiles.covariates(fit._spec)) + bool(fit._spec.hazard.frame.variants)
    )
    rows, grid = profiles.profiles(widest._spec, at), widest._ages(ages)
    values, weights = [], []
    for name, fit in fits.items():
        if lacking := set(profiles.covariates(fit._spec)) - set(rows):
            raise ModelError(
                f"No one model has all the others' covariates, such as {some(sorted(lacking))}, so their "
                "penetrances cannot be averaged."
            )
        values.append(risk.population(fit._spec, fit._posterior.draws.thinned(4000), rows, grid)[0])
        weights.append(np.full(len(values[-1]), shares[name] / len(values[-1])))
    summary = np.quantile(
        np.concatenate(values), [0.5, *tails(level)], axis=0, weights=np.concatenate(weights), method="inverted_cdf"
    )
    return by_row_and_age(rows, grid, summary)
