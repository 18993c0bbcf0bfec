"""Baseline hazards: each one's parameters, and what its kernel needs to know of an age.

Time is age less ``min_age``. The first coordinate of most is the level: the log cumulative hazard at a typical time,
for a person with typical covariates. It is nearly independent of the rest, and the same in any unit of age.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayespen.arrays import Array
from bayespen.kernels import tables as t
from bayespen.model.parameters import Parameter, Prior

Shift = Callable[[Sequence[Any], Any], Any]  # the log hazard ratio of typical covariates
_LEVEL = Prior("Normal", (-2.0, 2.5), "coordinate")


@dataclass(frozen=True)
class Weibull:
    """H(t) = (t / scale) ** shape."""

    typical: float
    knots: list[float]  # times; a spline's knots, or the cuts of a piecewise baseline
    min_age: float

    code = t.WEIBULL
    prefix = "weibull"
    absorbs_covariates = True  # whether a multiple of the hazard is in the family, so that covariates can be centred

    def parameters(self, at: int, label: str, shift: Shift) -> list[Parameter]:
        """The parameters of one stratum, the first of which is at position ``at`` in theta."""

        def level(theta: Sequence[Any], xp: Any) -> tuple[Any, Any]:
            shape = xp.exp(theta[at + 1])
            return -shape, shape * xp.constant(np.log(self.typical)) + shift(theta, xp)

        return [
            Parameter(named(f"{self.prefix}_scale", label), "level", "log", _LEVEL, -2.0, level),
            Parameter(named(f"{self.prefix}_shape", label), "baseline", "log", Prior("LogNormal", (1.0, 0.8)), 0.7),
        ]

    def basis(self, time: Array) -> Array:
        return np.column_stack([np.log(time / self.typical), np.log(time)])

    def constants(self) -> Array:
        return np.zeros((0, 1))


class Plateau(Weibull):
    """1 - exp(-H(t)) = ever * (1 - exp(-(t / scale) ** shape))."""

    code = t.PLATEAU
    absorbs_covariates = False

    def parameters(self, at: int, label: str, shift: Shift) -> list[Parameter]:
        scale, shape = super().parameters(at, label, shift)
        scale = Parameter(scale.name, "level", "log", Prior("Normal", (-1.0, 1.0), "coordinate"), -1.0, scale.affine)
        return [scale, shape, Parameter(named("ever", label), "baseline", "logit", Prior("Beta", (1.0, 1.0)), -0.5)]


class LogLogistic(Weibull):
    """H(t) = log(1 + (t / scale) ** shape)."""

    code = t.LOGLOGISTIC
    prefix = "loglogistic"
    absorbs_covariates = False


class Gompertz(Weibull):
    """h(t) = rate * exp(slope * t)."""

    code = t.GOMPERTZ

    def parameters(self, at: int, label: str, shift: Shift) -> list[Parameter]:
        def level(theta: Sequence[Any], xp: Any) -> tuple[Any, Any]:
            slope = xp.where(abs(theta[at + 1]) < 1e-12, 1e-12, theta[at + 1])
            return 1.0, xp.log(xp.constant(self.typical) * xp.expm1(slope) / slope) + shift(theta, xp)

        def per_typical_time(theta: Sequence[Any], xp: Any) -> tuple[Any, Any]:
            return xp.constant(self.typical), 0.0

        prior = Prior("Normal", (2 / self.typical, 3 / self.typical))
        return [
            Parameter(named("gompertz_rate", label), "level", "log", _LEVEL, -2.0, level),
            Parameter(named("gompertz_slope", label), "baseline", "identity", prior, 1.0, per_typical_time),
        ]


class Piecewise(Weibull):
    """A constant hazard on each interval (a, b]. Each coordinate is the log of the hazard times the typical time."""

    code = t.PIECEWISE

    def parameters(self, at: int, label: str, shift: Shift) -> list[Parameter]:
        def level(theta: Sequence[Any], xp: Any) -> tuple[Any, Any]:
            return 1.0, xp.constant(np.log(self.typical)) + shift(theta, xp)

        edges = [f"{time + self.min_age:.10g}" for time in (0, *self.knots)]
        pieces = [f"{a}-{b}" for a, b in zip(edges, edges[1:])] + [f"{edges[-1]}+"]
        prior = Prior("Normal", (-2.0, 3.0), "coordinate")
        return [Parameter(named("hazard", piece, label), "level", "log", prior, -2.0, level) for piece in pieces]

    def basis(self, time: Array) -> Array:
        starts = np.array([0, *self.knots])
        exposure = np.clip(time[:, None] - starts, 0, np.diff(starts, append=np.inf)) / self.typical
        return np.column_stack([np.searchsorted(self.knots, time), np.full(len(time), np.log(self.typical)), exposure])


class Spline(Weibull):
    """d log H / d log t = shape * sum_j exp(sum_k spline[k] cos(pi k (j + 1/2) / 5)) B_j(log t).

    The five quadratic B-splines sum to 1, so this is a Weibull where every spline[k] is 0. It is increasing for all
    values, needs no numerical integration, and goes on as a Weibull beyond the outer knots.
    """

    code = t.SPLINE
    SHRINKAGE = (0.4, 0.25, 0.15, 0.1)

    def parameters(self, at: int, label: str, shift: Shift) -> list[Parameter]:
        return super().parameters(at, label, shift) + [
            Parameter(named("spline", str(k), label), "smooth", "identity", Prior("Normal", (0.0, sd)))
            for k, sd in enumerate(self.SHRINKAGE, 1)
        ]

    def basis(self, time: Array) -> Array:
        from scipy.interpolate import BSpline

        knots, x = np.log(self.knots), np.log(np.append(time, self.typical))
        spline = BSpline(np.pad(knots, 2, mode="edge"), np.eye(5), 2)
        inside = np.clip(x, knots[0], knots[-1])
        slope = spline(inside)
        rise = spline.antiderivative()(inside) + slope * (x - inside)[:, None]
        return np.column_stack([x, rise - rise[-1], slope])[:-1]

    def constants(self) -> Array:
        return np.cos(np.pi * np.outer(np.arange(5), np.arange(5) + 0.5) / 5)


class Incidence(Weibull):
    """Solved from a registry's rates on the cells that end at ``knots``; see `bayespen.kernels.incidence`."""

    code = t.INCIDENCE

    def parameters(self, at: int, label: str, shift: Shift) -> list[Parameter]:
        return []

    def basis(self, time: Array) -> Array:
        edges = np.array([0, *self.knots])
        cell = np.minimum(np.searchsorted(self.knots, time), len(self.knots) - 1)
        return np.column_stack([cell, (time - edges[cell]) / np.diff(edges)[cell]])


def named(name: str, *labels: str) -> str:
    inside = ", ".join(filter(None, labels))
    return f"{name}[{inside}]" if inside else name


BASELINES: dict[str, type[Weibull]] = {
    "spline": Spline,
    "weibull": Weibull,
    "weibull-plateau": Plateau,
    "gompertz": Gompertz,
    "loglogistic": LogLogistic,
    "piecewise": Piecewise,
    "incidence": Incidence,
}
