"""What sampling leaves, and the verdict on whether it converged."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bayespen.arrays import Array
from bayespen.engine.risk import Draws
from bayespen.errors import some

LEAST_ESS = 400
MOST_R_HAT = 1.01
LOG_PRIOR = "log_prior"


def mixing_of(draws: Array) -> tuple[float, float]:
    """The bulk effective sample size and R-hat of draws shaped (chain, draw)."""
    from arviz_stats.base import array_stats

    halves = draws if len(draws) > 1 else draws[0, : draws.shape[1] // 2 * 2].reshape(2, -1)
    with np.errstate(all="ignore"):
        return float(array_stats.ess(draws)), float(array_stats.rhat(halves))


@dataclass
class Posterior:
    """The draws, and how they were made."""

    values: dict[str, Array]  # by name, shaped (chain, draw)
    statistics: dict[str, Array]  # the sampler's, and the log prior
    settings: dict[str, Any]
    effect_moments: dict[str, Array] = field(default_factory=dict)  # by block: mean and sd, shaped (2, level, effect)
    effect_draws: dict[str, Array] = field(default_factory=dict)  # by block, shaped (draw, level, effect)
    notes: list[str] = field(default_factory=list)
    #: With sampling weights: the values, and the log prior, before they were rescaled.
    unscaled: dict[str, Array] = field(default_factory=dict)
    extension: Any = None  # what a user added to the PyMC model. It is code, so it is not saved

    @property
    def is_extended(self) -> bool:
        return "added" in self.settings

    @cached_property
    def draws(self) -> Draws:
        return Draws({name: value.ravel() for name, value in self.values.items()})

    @cached_property
    def mixing(self) -> dict[str, tuple[float, float]]:
        """The bulk effective sample size and rank-normalised R-hat of each parameter that varies."""
        return {name: mixing_of(value) for name, value in self.values.items() if name not in self.settings["fixed"]}

    @cached_property
    def diagnostics(self) -> dict[str, Any]:
        ess, r_hat = np.array(list(self.mixing.values())).T
        divergences = int(self.statistics["diverging"].sum())
        converged = bool(divergences == 0 and ess.min() >= LEAST_ESS and r_hat.max() <= MOST_R_HAT)
        return {
            "converged": converged,
            "divergences": divergences,
            "min_ess": float(ess.min()),
            "max_r_hat": float(r_hat.max()),
            "start": self.settings["start"],
        }

    def verdict(self) -> str:
        found = self.diagnostics
        figures = (
            f"{found['divergences']} divergences, least effective sample size {found['min_ess']:.0f}, largest R-hat "
            f"{found['max_r_hat']:.3f}"
        )
        if found["converged"]:
            return f"The chains converged: {figures}."
        advice = []
        if found["divergences"]:
            advice.append(
                "For the divergences, try target_accept=0.99 (--target-accept), a simpler baseline or narrower priors."
            )
        if slow := [
            name for name, (ess, r_hat) in self.mixing.items() if not (ess >= LEAST_ESS and r_hat <= MOST_R_HAT)
        ]:
            advice.append(
                f"Try draws={4 * self.settings['draws']} (--draws) for {some(slow, 4)}, or a prior where the data "
                "say little."
            )
        return f"The chains did NOT converge, so do not rely on these results: {figures}. {' '.join(advice)}"
