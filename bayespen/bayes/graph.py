"""The PyMC model. Whatever depends on the data is a shared variable, so one compilation serves many data sets."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt

from bayespen.arrays import Array
from bayespen.bayes.compat import pm
from bayespen.bayes.latent import Latent
from bayespen.bayes.ops import Drop, Kernel
from bayespen.kernels.tables import Packed
from bayespen.model.distributions import FAMILIES, ROBUST_SHARE
from bayespen.model.effects import Block
from bayespen.model.parameters import LINKS, Prior, storable
from bayespen.model.target import Target


class Graph(NamedTuple):
    model: Any  # its variables are the priors' in their order, and then each block's, effect by effect
    data: dict[str, Array]


class _Data:
    def __init__(self) -> None:
        self.arrays: dict[str, Array] = {}
        self.numbers: list[float] = []
        self.vector = pytensor.shared(np.zeros(0), name="constants")

    def array(self, name: str, value: Array) -> Any:
        self.arrays[name] = np.ascontiguousarray(value, np.int64 if value.dtype.kind == "i" else float)
        return pytensor.shared(self.arrays[name], name=name, borrow=True)

    def constant(self, value: float) -> Any:
        self.numbers.append(value)
        self.arrays["constants"] = np.array(self.numbers, dtype=float)
        self.vector.set_value(self.arrays["constants"])
        return self.vector[len(self.numbers) - 1]

    def kernel(self, label: str, name: str, packed: Packed, theta: Any, offset: Any = None, family: Any = None) -> Any:
        latent = (np.zeros(0), np.zeros(0, np.int64)) if offset is None else (offset, family)
        return Kernel(name)(
            theta, *latent, self.array(f"{label}_integers", packed.ints), self.array(f"{label}_floats", packed.floats)
        )[0]


def _variable(name: str, prior: Prior, data: _Data) -> Any:
    if prior.family == "Robust":
        sigma = pt.stack([1.0, data.constant(prior.arguments[0])])
        return pm.NormalMixture(name, w=[1 - ROBUST_SHARE, ROBUST_SHARE], mu=np.zeros(2), sigma=sigma)
    arguments = {
        word: data.constant(value)
        for word, value in zip(FAMILIES[prior.family].arguments, prior.arguments)
        if np.isfinite(value)
    }
    return getattr(pm, prior.family)(name, **arguments)


def _effects(
    number: int, block: Block, coordinates: list[Any], xp: Any, data: _Data, target: Target, latent: Iterator[Latent]
) -> Any:
    """What a block adds to each observation's log hazard. A family's second term integrates its own out."""
    likelihood, links, label = target.likelihood, block.structure.links, f"block{number}"
    level, scale = (
        data.array(f"{label}_level", block.level[likelihood.person]),
        data.array(f"{label}_scale", block.structure.scale),
    )
    applies = likelihood.recorded | (not block.within)
    values = [
        data.array(f"{label}_values{k}", column * applies) for k, column in enumerate(block.values[likelihood.person].T)
    ]
    parts = (
        [data.array(f"{label}_{part}", getattr(links, part)) for part in ("indptr", "indices", "data")]
        if links.nnz
        else []
    )
    factor, total = block.factor(coordinates, xp), 0.0
    for j, effect in enumerate(block.effects):
        name, known = (
            storable(f"z[{block.name}]" if len(factor) == 1 else f"z[{block.name}, {effect}]"),
            next(latent, None),
        )
        shift, stretch, sd = 0.0, 1.0, pt.exp(coordinates[j])
        if known:
            intercept = data.array(f"{label}_mode{j}", known.mode - known.drift * known.centre)
            shift = intercept + data.array(f"{label}_drift{j}", known.drift) * sd
            stretch = pt.sqrt(1 + data.constant(known.information) * sd**2)
        z = (pm.Normal(name, -shift * stretch, stretch, shape=len(block.labels)) / stretch + shift) * scale
        total += (Drop()(z, *parts) if parts else z)[level] * sum(
            values[k] * factor[k][j] for k in range(j, len(factor))
        )
    return total


def _identity(value: Any, loglik: Any) -> Any:
    return loglik


def build(
    target: Target, weights: Array | None = None, prior_only: bool = False, latent: Sequence[Latent] = ()
) -> Graph:
    spec, priors, data = target.spec, target.priors, _Data()
    functions = {
        name: getattr(pt, name) for name in ("exp", "log", "expm1", "sqrt", "tanh", "sigmoid", "logaddexp", "where")
    }
    xp = SimpleNamespace(constant=data.constant, **functions)

    def gauge(gamma: list[Any]) -> Any:
        assert priors.gauge
        return data.kernel("gauge", "association", priors.gauge, pt.stack(gamma))[0]

    # The priors' arguments were checked when they were read, and the transforms keep every variable in its range.
    with pm.Model(coords={"family": list(spec.families._names)}, check_bounds=False) as model:
        variables = [_variable(storable(priors.variable_name(k)), priors.priors[k], data) for k in priors.free]
        parts, fold = priors.coordinates(variables, xp, gauge)
        theta = pt.stack(parts)
        for k in priors.free:
            parameter = spec.parameters[k]
            if storable(parameter.name) not in model.named_vars:
                pm.Deterministic(
                    storable(parameter.name), LINKS[parameter.link].inverse(parameter.linked(parts[k], parts, xp), xp)
                )
        if priors.gauge:
            pm.Potential("positive_definite", fold)
        if priors.tilt:
            pm.Potential(
                "penetrance_prior",
                priors.tilt.log_factor(data.kernel("tilt", "frailty", priors.tilt.data, theta), parts, xp),
            )
        if not prior_only:
            likelihood, offset, family = target.likelihood, None, None
            if spec.blocks:
                blocks, located = enumerate(zip(spec.blocks, spec.block_positions)), iter(latent)
                offset = sum(
                    _effects(n, block, [parts[k] for k in positions], xp, data, target, located)
                    for n, (block, positions) in blocks
                )
                family = data.array("offset_family", spec.families._family[likelihood.person])
            weight = data.array("weight", spec.weights if weights is None else weights)
            loglik = weight * data.kernel("likelihood", likelihood.kernel, likelihood.data, theta, offset, family)
            observed = data.array("observed", np.zeros(len(spec.weights)))
            pm.CustomDist("families", loglik, logp=_identity, observed=observed, dims="family")
    return Graph(model, data.arrays | {"family": np.array(len(spec.weights))})
