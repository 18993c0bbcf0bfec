"""The modified likelihood for cases and controls without relatives; see `bayespen.model.onset`.

A term's PLAN column holds its stratum, the intercepts start at FIRST_SPREAD, and `mix` holds a known share ever
affected.
"""

from __future__ import annotations

import math

from bayespen.kernels import tables as t
from bayespen.kernels.exposure import expose, pull_back


def callback(a: int, b: int, c: int, d: int, e: int, f: int, g: int) -> None:
    theta, offset, ints, floats, out, jacobian, d_offset = t.arrays(a, b, c, d, e, f, g)
    data, _, terms = t.unpack(ints, floats)
    seen, way = expose(theta, offset, data, terms.mix[-1])
    for term in terms.terms:
        person, k, case = (
            term[t.FAMILY],
            term[t.FIRST_OBSERVATION],
            term[t.END_OBSERVATION] - term[t.FIRST_OBSERVATION] - 1,
        )
        at_intercept, at_ever = data.settings[0, t.FIRST_SPREAD] + term[t.PLAN], data.settings[0, t.EVER] + term[t.PLAN]
        estimated = data.settings[0, t.EVER] >= 0
        ever = 1 / (1 + math.exp(-theta[at_ever])) if estimated else terms.mix[0, 0]
        cumulative = seen.cumulative[k, 0]
        ill = -math.expm1(-cumulative)
        log_well = math.log(1 - ever + ever * math.exp(-cumulative)) if ever < 1 else -cumulative
        odds = theta[at_intercept] + math.log(ever * ill) - log_well
        out[person] = case * odds - max(odds, 0.0) - math.log1p(math.exp(-abs(odds)))
        residual = jacobian[person, at_intercept] = case - 1 / (1 + math.exp(-odds))
        seen.d_cumulative[k, 0] = residual * math.exp(-cumulative - log_well) / ill
        if estimated:
            jacobian[person, at_ever] = residual * (1 - ever) * math.exp(-log_well)
        if case:
            out[person] += seen.log_hazard[k + 1, 0] - seen.cumulative[k + 1, 0] - math.log(ill)
            seen.d_cumulative[k, 0] -= math.exp(-cumulative) / ill
            seen.d_cumulative[k + 1, 0], seen.d_log_hazard[k + 1, 0] = -1.0, 1.0
    pull_back(data, terms.terms, seen, way, jacobian, d_offset)
