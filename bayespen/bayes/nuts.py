"""One run of nutpie on a model's graph."""

from __future__ import annotations

import contextlib
import re
import threading
import warnings
from collections.abc import Callable
from concurrent import futures
from typing import Any, NamedTuple

import joblib
import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph import clone_replace, rewrite_graph

from bayespen.arrays import Array
from bayespen.bayes.compat import from_pyfunc, low_rank_settings, nutpie
from bayespen.bayes.graph import Graph
from bayespen.bayes.start import Start
from bayespen.progress import progress_bar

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


def run(
    graph: Graph, start: Start, every: list[int], *, seed: int, progress: bool, chains: int, cores: int | None,
    tune: int, draws: int, target_accept: float,
) -> list[Chain]:  # fmt: skip
    """Of each vector of latent variables, one draw in ``every`` is kept.

    Each chain has a sampler of its own: nutpie 0.16.8 holds every point and gradient until a sampler is dropped.
    """
    density, sizes = bound(graph)
    count, size = len(start.point), sum(sizes)
    ends, done, stop = np.cumsum(sizes)[count - 1 :], [0] * chains, threading.Event()
    seeds = np.random.SeedSequence(seed).generate_state(chains).tolist()
    settings = low_rank_settings() if 1 < size <= 300 else {}

    def initial_point(chain_seed: Any) -> Array:
        rng = np.random.default_rng(chain_seed)
        return np.append(start.point + start.jitter * rng.uniform(-1.5, 1.5, count), rng.normal(size=size - count))

    def chain(k: int) -> Chain:
        latent: list[list[Array]] = [[] for _ in every]

        def record(point: Array) -> dict[str, Array]:
            for own, step, first, end in zip(latent, every, ends, ends[1:]):
                if done[k] >= tune and (done[k] - tune) % step == 0:
                    own.append(point[first:end].copy())
            done[k] += 1
            return {"point": point[:count].copy()}

        model = from_pyfunc(
            size, lambda: density, lambda *_: record, [np.dtype(float)], [(count,)], ["point"],
            make_initial_point_fn=initial_point,
        )  # fmt: skip
        sampler = nutpie.sample(
            model, seed=seeds[k], chains=1, cores=1, tune=tune, draws=draws, target_accept=target_accept,
            progress_bar=False, blocking=False, return_raw_trace=True, **settings,
        )  # fmt: skip
        (points,), (statistics,) = _finish(sampler, stop).get_arrow_trace()
        assert done[k] == tune + draws
        kept = {ours: _column(statistics, theirs)[tune:, 0] for ours, theirs in STATISTICS.items()}
        return Chain(_column(points, "point")[tune:], latent, kept)

    density(initial_point(0))  # numba compiles here, where an error or an interrupt reaches the user
    what = f"Sampling {chains} chains of {tune} + {draws} draws"
    with (
        progress_bar(what, chains * (tune + draws), progress) as update,
        futures.ThreadPoolExecutor(cores or joblib.cpu_count()) as pool,
    ):
        pending = [pool.submit(chain, k) for k in range(chains)]
        try:
            while futures.wait(pending, timeout=0.2).not_done:
                update(sum(done))
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
    return [one.result() for one in pending]


def _finish(sampler: Any, stop: threading.Event) -> Any:
    while not stop.is_set():
        with contextlib.suppress(TimeoutError):
            return sampler.wait(timeout=0.2)
    sampler.cancel()
    raise futures.CancelledError


def _column(batch: Any, name: str) -> Array:
    import pyarrow

    column = pyarrow.array(batch.column(name))
    return (column.flatten() if hasattr(column, "flatten") else column).to_numpy(False).reshape(batch.num_rows, -1)
