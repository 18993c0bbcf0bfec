"""One run of nutpie on a model's graph."""

from __future__ import annotations

import itertools
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph import clone_replace, rewrite_graph

from bayespen.arrays import Array
from bayespen.bayes.compat import from_pyfunc, low_rank_settings, nutpie
from bayespen.bayes.graph import Graph
from bayespen.bayes.start import Start

STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "logp",
    "n_steps": "n_steps",
    "tree_depth": "depth",
    "step_size": "step_size",
}
_MOST_KEPT = 16
_compiled: dict[str, Density] = {}


class Chain(NamedTuple):
    points: Array  # by draw and variable of the priors
    latent: list[list[Array]]  # by block and effect: its standard normal variables at the draws that were kept
    statistics: dict[str, Array]


class Density(NamedTuple):
    """A model's log density and gradient as a function of one vector and the data, compiled to run without the GIL."""

    function: Any
    inputs: list[str]  # the names of the data that it takes
    sizes: list[int]  # of the model's variables


def compile_density(model: Any) -> Density:
    """As `nutpie.compile_pymc_model` does, less the wrappers that it compiles anew each time, which take longest."""
    sizes = [int(np.prod(variable.type.shape)) for variable in model.free_RVs]
    ends, point = np.cumsum(sizes).tolist(), pt.tensor("point", shape=(sum(sizes),))
    logp = rewrite_graph(model.logp(), include=["local_remove_check_parameter", "canonicalize", "stabilize"])
    gradient = pt.concatenate([pt.atleast_1d(part) for part in pt.grad(logp, model.value_vars)])
    parts = {
        value: point[end - size : end] if value.ndim else point[end - 1]
        for value, size, end in zip(model.value_vars, sizes, ends)
    }
    function = pytensor.function([point], clone_replace([logp, gradient], parts, rebuild_strict=False), mode="NUMBA")
    inner = function.vm.jit_fn

    def outer(*arguments: Array) -> tuple[float, Array]:
        value, slope = inner(*arguments)
        return value.item(), slope

    return Density(numba.njit(nogil=True)(outer), [variable.name for variable in function.get_shared()], sizes)


def bound(graph: Graph) -> tuple[Callable[[Array], tuple[float, Array]], list[int]]:
    """The graph's density with its data in place. A graph that has been compiled before is not compiled again."""
    model = graph.model
    key = re.sub(r"at 0x\w+", "", pytensor.dprint(model.basic_RVs + model.potentials, file="str", print_type=True))
    if key not in _compiled:
        if len(_compiled) == _MOST_KEPT:
            del _compiled[next(iter(_compiled))]
        # No C is compiled, so PyTensor need not look for a BLAS.
        with pytensor.config.change_flags(cxx=""), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Loop fusion failed")
            _compiled[key] = compile_density(model)
    function, inputs, sizes = _compiled[key]
    data = [graph.data[name] for name in inputs]
    return lambda point: function(point, *data), sizes


def run(graph: Graph, start: Start, every: list[int], *, seed: int, progress: bool, **settings: Any) -> Iterator[Chain]:
    """Of each vector of latent variables, one draw in ``every`` is kept."""
    density, sizes = bound(graph)
    count, size = len(start.point), sum(sizes)

    def initial_point(chain_seed: Any) -> Array:
        rng = np.random.default_rng(chain_seed)
        return np.append(start.point + start.jitter * rng.uniform(-1.5, 1.5, count), rng.normal(size=size - count))

    latent: dict[int, list[list[Array]]] = {}
    ends, tokens = np.cumsum(sizes)[count - 1 :], itertools.count()

    def recorder(*_: int) -> Callable[[Array], dict[str, Array]]:
        token = next(tokens)  # nutpie does not say which chain this is, so the trace carries the token
        kept = latent[token] = [[] for _ in every]
        numbers = itertools.count(-settings["tune"])

        def record(point: Array) -> dict[str, Array]:
            number = next(numbers)
            for own, step, first, end in zip(kept, every, ends, ends[1:]):
                if number >= 0 and number % step == 0:
                    own.append(point[first:end].copy())
            return {"point": np.append(point[:count], token)}

        return record

    density(initial_point(0))  # numba compiles here, where an error or an interrupt reaches the user
    model = from_pyfunc(
        size, lambda: density, recorder, [np.dtype(float)], [(count + 1,)], ["point"],
        make_initial_point_fn=initial_point,
    )  # fmt: skip
    interactive = sys.stderr.isatty() or "ipykernel" in sys.modules
    if progress and not interactive:
        print(
            f"Sampling {settings['chains']} chains of {settings['tune']} + {settings['draws']} draws...",
            file=sys.stderr,
            flush=True,
        )
    sampler = nutpie.sample(
        model, seed=seed, progress_bar=progress and interactive, blocking=False, return_raw_trace=True, **settings,
        **(low_rank_settings() if 1 < size <= 300 else {}),
    )  # fmt: skip
    try:
        trace = sampler.wait()  # nutpie's own blocking call would answer an interrupt with part of a trace
    except BaseException:
        sampler.cancel()
        raise
    for draws, statistics in zip(*trace.get_arrow_trace()):
        points = _column(draws, "point")[settings["tune"] :]
        chain = int(points[0, -1])
        assert [len(own) for own in latent[chain]] == [len(range(0, settings["draws"], step)) for step in every]
        kept = {ours: _column(statistics, theirs)[settings["tune"] :, 0] for ours, theirs in STATISTICS.items()}
        yield Chain(points[:, :-1], latent[chain], kept)


def _column(batch: Any, name: str) -> Array:
    import pyarrow

    column = pyarrow.array(batch.column(name))
    return (column.flatten() if hasattr(column, "flatten") else column).to_numpy(False).reshape(batch.num_rows, -1)
