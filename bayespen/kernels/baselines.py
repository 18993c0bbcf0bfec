"""Baseline hazards with their derivatives. `bayespen.model.baselines` defines each basis and coordinate."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayespen.arrays import Array
from bayespen.kernels import tables as t
from bayespen.kernels.jit import helper, hot, inlined


class Curve(NamedTuple):
    """By point. Derivatives are with respect to the coordinates of the point's own stratum."""

    cumulative: Array
    log_hazard: Array
    d_cumulative: Array
    d_log_hazard: Array


@inlined
def _weibull(own: Array, shape: float, basis: Array, out: Curve, k: int) -> None:
    log_ratio, log_age = basis[k, 0], basis[k, 1]
    log_cumulative = own[0] + shape * log_ratio
    cumulative = out.cumulative[k] = math.exp(log_cumulative)
    out.log_hazard[k] = log_cumulative + own[1] - log_age
    out.d_cumulative[k, 0], out.d_cumulative[k, 1] = cumulative, cumulative * shape * log_ratio
    out.d_log_hazard[k, 0], out.d_log_hazard[k, 1] = 1.0, 1 + shape * log_ratio


@inlined
def _compose(out: Curve, k: int, value: float, log_slope: float, log_slope_change: float) -> None:
    """Replace the Weibull's H by g(H), given g, log g' and (log g')'."""
    out.cumulative[k] = value
    out.log_hazard[k] += log_slope
    for j in range(2):
        out.d_log_hazard[k, j] += log_slope_change * out.d_cumulative[k, j]
        out.d_cumulative[k, j] *= math.exp(log_slope)


@inlined
def _plateau(own: Array, out: Curve, k: int) -> None:
    inner, ever, never = out.cumulative[k], 1 / (1 + math.exp(-own[2])), 1 / (1 + math.exp(own[2]))
    ill = -math.expm1(-inner)
    well = never + ever * math.exp(-inner)
    value = -math.log1p(-ever * ill) if well > 0.5 else -math.log(well)
    _compose(out, k, value, math.log(ever) - inner + value, -never / well)
    out.d_cumulative[k, 2] = ever * never * ill / well
    out.d_log_hazard[k, 2] = never + out.d_cumulative[k, 2]


@inlined
def _log_growth(x: float) -> tuple[float, float]:
    """log(expm1(x) / x) and its derivative."""
    if abs(x) < 1e-4:
        return x / 2 + x * x / 24, 0.5 + x / 12
    return max(x, 0.0) + math.log(-math.expm1(-abs(x)) / abs(x)), -1 / math.expm1(-x) - 1 / x


@inlined
def _gompertz(own: Array, basis: Array, out: Curve, k: int) -> None:
    ratio = math.exp(basis[k, 0])
    growth, growth_slope = _log_growth(own[1] * ratio)
    norm, norm_slope = _log_growth(own[1])
    cumulative = out.cumulative[k] = ratio * math.exp(own[0] + growth - norm)
    out.log_hazard[k] = own[0] + own[1] * ratio - norm + basis[k, 0] - basis[k, 1]
    out.d_cumulative[k, 0], out.d_cumulative[k, 1] = cumulative, cumulative * (ratio * growth_slope - norm_slope)
    out.d_log_hazard[k, 0], out.d_log_hazard[k, 1] = 1.0, ratio - norm_slope


@inlined
def _piecewise(own: Array, rates: Array, basis: Array, out: Curve, k: int) -> None:
    piece = int(basis[k, 0])
    for j in range(piece + 1):
        out.d_cumulative[k, j] = rates[j] * basis[k, 2 + j]
        out.cumulative[k] += out.d_cumulative[k, j]
    out.log_hazard[k] = own[piece] - basis[k, 1]
    out.d_log_hazard[k, piece] = 1.0


@inlined
def _spline(own: Array, slopes: Array, contrasts: Array, basis: Array, out: Curve, k: int) -> None:
    # Row 0 of `contrasts` is all ones, for the shape; the others are for the departures from a Weibull.
    size = contrasts.shape[1]
    rise = slope = 0.0
    for j in range(size):
        rise += slopes[j] * basis[k, 1 + j]
        slope += slopes[j] * basis[k, 1 + size + j]
    cumulative = out.cumulative[k] = math.exp(own[0] + rise)
    out.log_hazard[k] = own[0] + rise + math.log(slope) - basis[k, 0]
    out.d_cumulative[k, 0], out.d_log_hazard[k, 0] = cumulative, 1.0
    per_slope = 1 / slope
    for c in range(len(contrasts)):
        d_rise = d_slope = 0.0
        for j in range(size):
            d_rise += contrasts[c, j] * slopes[j] * basis[k, 1 + j]
            d_slope += contrasts[c, j] * slopes[j] * basis[k, 1 + size + j]
        out.d_cumulative[k, 1 + c], out.d_log_hazard[k, 1 + c] = cumulative * d_rise, d_rise + d_slope * per_slope


@hot
def _fill(theta: Array, data: t.Hazard, raised: Array, out: Curve) -> None:
    kind, size = data.settings[0, t.BASELINE], data.settings[0, t.PER_STRATUM]
    basis, contrasts, own, stratum = data.basis, data.constants, theta[:size], -1
    for k in range(len(basis)):
        if data.strata[k, 0] != stratum:
            stratum = data.strata[k, 0]
            own = theta[stratum * size : (stratum + 1) * size]
            for j in range(contrasts.shape[1] if kind == t.SPLINE else size):
                power = 0.0 if kind == t.SPLINE else own[j]
                for c in range(len(contrasts)):
                    power += contrasts[c, j] * own[1 + c]
                raised[j] = math.exp(power)
        if kind == t.SPLINE:
            _spline(own, raised, contrasts, basis, out, k)
        elif kind == t.PIECEWISE:
            _piecewise(own, raised, basis, out, k)
        elif kind == t.GOMPERTZ:
            _gompertz(own, basis, out, k)
        else:
            _weibull(own, raised[1], basis, out, k)
            if kind == t.PLATEAU:
                _plateau(own, out, k)
            elif kind == t.LOGLOGISTIC:
                value = math.log1p(out.cumulative[k])
                _compose(out, k, value, -value, -1 / (1 + out.cumulative[k]))


@helper
def empty_curve(points: int, width: int) -> Curve:
    return Curve(np.zeros(points), np.zeros(points), np.zeros((points, width)), np.zeros((points, width)))


@helper
def parametric(theta: Array, data: t.Hazard) -> Curve:
    size = data.settings[0, t.PER_STRATUM]
    out = empty_curve(len(data.basis), size)
    _fill(theta, data, np.zeros(size + data.constants.shape[1]), out)
    return out
