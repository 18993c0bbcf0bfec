"""A posterior, and all that can be asked of it."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayespen import files
from bayespen.arrays import Array
from bayespen.bayes import loo
from bayespen.bayes.posterior import Posterior
from bayespen.errors import BayespenWarning, ModelError, unknown, whole_number
from bayespen.families.containers import Source
from bayespen.families.rates import read_rates
from bayespen.families.read import as_families
from bayespen.families.table import Families
from bayespen.model import profiles, risk
from bayespen.model.parameters import storable
from bayespen.model.risk import Draws
from bayespen.model.target import Target
from bayespen.results import effects, storage
from bayespen.results.base import Ages, At, Result, tails
from bayespen.results.checks import Checks, predictive_checks
from bayespen.results.cross_check import CrossCheck, cross_check
from bayespen.results.evidence import bayes_factors
from bayespen.results.predict import predict
from bayespen.results.sensitivity import sensitivity

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes


class Fit(Result):
    """Made by ``Model.fit``, ``OnsetModel.fit`` and `load`. Estimates are medians; intervals are equal-tailed."""

    def __init__(self, target: Target, posterior: Posterior, warnings: list[str] | None = None) -> None:
        verdict = [] if posterior.diagnostics["converged"] else [posterior.verdict()]
        prior_only = ["These draws are from the prior alone."] * posterior.settings["prior_only"]
        super().__init__(
            target, [*verdict, *prior_only, *target.spec.notes(), *posterior.notes] if warnings is None else warnings
        )
        self._posterior = posterior
        self._loo: dict[int | None, loo.Loo] = {}
        self._cross_check: CrossCheck | None = None

    @property
    def diagnostics(self) -> dict[str, Any]:
        return dict(self._posterior.diagnostics)

    @property
    def verdict(self) -> str:
        """Whether the chains converged and, if not, what to try."""
        return self._posterior.verdict()

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """By parameter: estimate, sd, lower, upper, ess (bulk) and r_hat. Fixed parameters are left out."""
        posterior = self._posterior
        rows = {
            name: [np.median(value), value.std(ddof=1), *np.quantile(value, tails(level)), *posterior.mixing[name]]
            for name, value in posterior.values.items()
            if name in posterior.mixing
        }
        return pd.DataFrame.from_dict(
            rows, orient="index", columns=["estimate", "sd", "lower", "upper", "ess", "r_hat"]
        ).rename_axis("parameter")

    def _summarise(self, quantity: Callable[[Draws], Array], level: float, most: int = 4000) -> Array:
        return np.quantile(quantity(self._posterior.draws.thinned(most)), [0.5, *tails(level)], axis=0)

    def _test(self, first: str, second: str) -> dict[str, float]:
        return {"probability": float(np.mean(self._posterior.values[first] > self._posterior.values[second]))}

    def _require_data(self, what: str) -> None:
        if self._posterior.settings["prior_only"]:
            raise ModelError(f"{what} needs a fit to the data, and this one is prior_only.")

    @cached_property
    def _pointwise(self) -> loo.Pointwise:
        return loo.pointwise(self._target, self._posterior)

    @cached_property
    def idata(self) -> xarray.DataTree:
        """The draws for ArviZ, with each family's (weighted) log-likelihood, its own effects integrated out."""
        import xarray

        posterior, spec = self._posterior, self._spec
        chains, draws = posterior.statistics["diverging"].shape
        coords, sample = {"chain": np.arange(chains), "draw": np.arange(draws)}, ("chain", "draw")
        variables: dict[str, Any] = {storable(name): (sample, posterior.values[name]) for name in posterior.mixing}
        for name, value in posterior.effect_draws.items():
            stored = storable(f"effect[{name}]")
            variables[stored] = (
                (*sample, f"{stored}_level", f"{stored}_term"),
                value.reshape(chains, draws, *value.shape[1:]),
            )
        groups = {
            "posterior": xarray.Dataset(variables, coords),
            "sample_stats": xarray.Dataset(
                {name: (sample, value) for name, value in posterior.statistics.items() if name != "log_prior"}, coords
            ),
            "log_prior": xarray.Dataset({"prior": (sample, posterior.statistics["log_prior"])}, coords),
        }
        if not posterior.settings["prior_only"]:
            found, family = self._pointwise, {"family": np.array(spec.families._names, dtype=str)}
            groups["log_likelihood"] = xarray.Dataset(
                {"families": ((*sample, "family"), found.values * spec.weights)},
                coords | family | {"draw": found.draws},
            )
            cases = np.bincount(spec.families._family, spec.used & (spec.families._numbers("affected") == 1))
            groups["observed_data"] = xarray.Dataset({"families": ("family", cases)}, family)
        return xarray.DataTree.from_dict(groups)

    def loo(self, refit: int | None = None, progress: bool = False) -> loo.Loo:
        """Leave-one-family-out cross-validation on the ascertainment-corrected likelihood.

        Parameters
        ----------
        refit : int, optional
            The most families with a high Pareto k to refit without. By default 10, or none if the model has thousands
            of random effects. Any that remain are named.
        """
        self._require_data("LOO")
        refit = refit if refit is None else whole_number("refit", refit, 0)
        if refit not in self._loo:
            self._loo[refit] = loo.cross_validate(self._target, self._posterior, self._pointwise, refit, progress)
            if self._loo[refit].unreliable:
                warnings.warn(" ".join(self._loo[refit].warnings), BayespenWarning, stacklevel=2)
        return self._loo[refit]

    def sensitivity(self, ages: Ages = None, at: At = None) -> pd.DataFrame:
        """By parameter and penetrance: how far it moves when the ``prior`` or the ``likelihood`` is raised to a power.

        ``diagnosis`` marks a prior sensitivity above 0.05. A quantity is mostly prior if it is more sensitive to the
        prior than to the likelihood, and the data have not halved its spread; for a penetrance, ``note`` says so.
        """
        self._require_data("Prior sensitivity")
        return sensitivity(self._target, self._posterior, self._pointwise, self._ages(ages), self._plotted(at))

    @cached_property
    def _checks(self) -> Checks:
        return predictive_checks(self._spec, self._posterior)

    def predictive_checks(self) -> Checks:
        """Observed against expected cases among relatives, by age, genotype, relationship and family."""
        self._require_data("A predictive check")
        return self._checks

    def cross_check(self, ages: Ages = None, at: At = None) -> CrossCheck:
        """The posterior beside each deterministic estimator that applies. The report shows the last one run."""
        self._require_data("A cross-check")
        self._cross_check = cross_check(self, self._ages(ages)[-3 * (ages is None) :], at)
        return self._cross_check

    def predict(
        self, families: Families | Source, ages: Ages = None, mortality: Source | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Each member's probability of being a carrier and, if well, of onset between now and each age.

        Both are given all that is known of the family, integrated over its genotypes and random effects. The family's
        own records do not update the parameters. This is a research tool, not a clinical device.

        Parameters
        ----------
        families : Families, path or DataFrame
        ages : list of float, optional
        mortality : path or DataFrame, optional
            Rates of death from other causes, which then competes with onset.

        Returns
        -------
        DataFrame
            With ``family``, ``id``, ``age``, ``carrier_probability``, ``estimate``, ``lower``, ``upper``, ``from_age``,
            and a ``note`` that says why wherever there is no risk to give.
        """
        if not self.converged:
            warnings.warn(self.verdict, BayespenWarning, stacklevel=2)
        rates = None if mortality is None else read_rates(mortality)
        return predict(
            self._spec, self._posterior, as_families(families), self._ages(ages)[-1 * (ages is None) :], rates, level
        )

    def evidence(
        self, families: Families | Source, prior_probability: float = 0.5, allele_freq: float | None = None
    ) -> pd.DataFrame:
        """Co-segregation Bayes factors for other families' variants: pathogenic, with this fit's penetrance, against
        neutral.

        Parameters
        ----------
        families : Families, path or DataFrame
            Not the families of this fit, which would then count twice.
        prior_probability : float
            That a variant is pathogenic.
        allele_freq : float, optional
            The variant's. By default the fit's if that was fixed, and otherwise 0.0001.

        Returns
        -------
        DataFrame
            For each ``variant`` as a whole (``family`` is empty) and each family: ``bayes_factor``, its ``log10``, the
            posterior ``probability``, and the Bayes factor's Monte Carlo ``relative_error``.
        """
        if not self.converged:
            warnings.warn(self.verdict, BayespenWarning, stacklevel=2)
        return bayes_factors(self._spec, self._posterior.draws, as_families(families), allele_freq, prior_probability)

    def random_effects(self) -> pd.DataFrame:
        """The posterior mean and sd of each person's kinship effect and each level's effect on the log hazard."""
        if not self._posterior.effect_moments:
            raise ModelError(
                "This fit samples no random effects. Use dependence='kinship', or a term such as (1|family) with "
                "dependence='none'."
            )
        return effects.table(self._spec, self._spec.blocks, self._posterior.effect_moments)

    def variants(self, age: float | None = None, at: At = None, level: float = 0.95) -> pd.DataFrame:
        """By variant, and for one not yet seen: the carriers' hazard ratio given the frailty, or their penetrance by
        ``age``.
        """
        spec = self._spec
        if not spec.hazard.frame.variants:
            raise ModelError("This fit does not pool variants: the table needs a 'variant' column with at least two.")
        rows = profiles.profiles(spec, {"carrier": 1} | dict(at or {}))

        def quantity(draws: Draws) -> Array:
            if age is not None:
                return risk.population(spec, draws, rows, self._ages(age))[0][..., 0]
            others, typical = (
                rows.assign(**{name: 0 for name in ("carrier", "copies") if name in rows}),
                np.array([spec.hazard.frame.typical + spec.options.min_age]),
            )
            return np.exp(
                risk.conditional(spec, draws, rows, typical)[1] - risk.conditional(spec, draws, others, typical)[1]
            )[..., 0]

        return rows.assign(**dict(zip(("estimate", "lower", "upper"), self._summarise(quantity, level))))

    def plot_variants(
        self, age: float | None = None, at: At = None, level: float = 0.95, ax: Axes | None = None
    ) -> Axes:
        """A forest plot of `variants`."""
        from bayespen.results import plots

        table = self.variants(age, at, level)
        table = table[~table[["variant"]].assign(estimate=table["estimate"].round(9)).duplicated()]
        others = [
            name
            for name in table
            if name not in ("variant", "estimate", "lower", "upper") and table[name].nunique() > 1
        ]
        names = [
            ", ".join([row["variant"], *(f"{name}={row[name]}" for name in others)]) for _, row in table.iterrows()
        ]
        title = "Hazard ratio by variant" if age is None else f"Penetrance by age {age:g}"
        return plots.flagged(plots.forest(table.set_axis(names), ax, title, age is None), self.converged)

    def _draws_of(self, name: str | None) -> tuple[str, Array]:
        names = list(self._posterior.mixing)
        name = name or next((name for name in names if name.startswith("log_hr")), names[0])
        if name not in names:
            raise ModelError(unknown("parameter", name, names))
        return name, self._posterior.values[name]

    def plot_prior(
        self, parameter: str | None = None, age: float | None = None, at: At = None, ax: Axes | None = None
    ) -> Axes:
        """The prior beside the posterior: of a parameter or, with ``age``, of carriers' penetrance by then."""
        from bayespen.results import plots

        prior = self._target.priors.independent_draws(4000, np.random.default_rng(0))
        if age is None:
            name, values = self._draws_of(parameter)
            return plots.prior_and_posterior(prior.values[name], values.ravel(), name, ax)
        row = profiles.profiles(
            self._spec, ({"carrier": 1} if self._spec.genetic else {}) | dict(self._plotted(at) or {})
        ).iloc[:1]
        with np.errstate(all="ignore"):
            before, after = (
                risk.population(self._spec, draws, row, self._ages(age))[0].ravel()
                for draws in (prior, self._posterior.draws)
            )
        return plots.prior_and_posterior(
            before[np.isfinite(before)], after, f"Penetrance by {age:g}: {profiles.label(row.to_dict('index')[0])}", ax
        )

    def plot_checks(self, ax: Axes | None = None) -> Axes:
        """The groups of `predictive_checks`."""
        from bayespen.results import plots

        checks = self.predictive_checks()
        return plots.observed_and_expected(checks.groups, checks.counted, ax)

    def plot_trace(self, parameter: str | None = None, ax: Axes | None = None) -> Axes:
        """Each chain's draws of a parameter; by default the one that mixed worst."""
        from bayespen.results import plots

        name, values = self._draws_of(parameter or min(self._posterior.mixing, key=self._posterior.mixing.__getitem__))
        return plots.trace(values, name, ax)

    def report(
        self, path: str | os.PathLike[str] | None = None, ages: Ages = None, at: At = None, level: float = 0.95
    ) -> str:
        """One self-contained HTML page about this fit. It is returned, and written to ``path`` if that is given."""
        from bayespen.results.report import render

        page = render(self, self._ages(ages), at, level)
        if path is not None:
            files.write({files.writable_folder(Path(path).parent) / Path(path).name: page.encode()})
        return page

    def _serialised(self) -> bytes:
        return storage.serialise(self._spec, self._posterior, self.warnings)

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the draws, the model and the family table to ``folder``, for `load`. It replaces a fit only if asked
        to.
        """
        storage.require_vacant(folder, overwrite)
        files.write({files.writable_folder(folder) / storage.FILE: self._serialised()})


def load(folder: str | os.PathLike[str]) -> Fit:
    """Open a fit that ``Fit.save`` or ``bayespen fit --out`` wrote."""
    spec, posterior, messages = storage.read(folder)
    return Fit(Target(spec), posterior, messages)
