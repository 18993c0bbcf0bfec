"""One run of nutpie on a model's graph."""

from __future__ import annotations

import contextlib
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
    inputs: list[Any]  # the shared variables that it takes
    sizes: list[int]  # of the model's variables


def compile_density(graph: Graph) -> Density:
    """As `nutpie.compile_pymc_model` does, less the wrappers that it compiles anew each time, which take longest."""
    values = [graph.model.rvs_to_values[variable] for variable in graph.variables]
    shapes = [variable.type.shape for variable in graph.variables]
    # Our own priors were checked when they were read, and their transforms keep every variable in its range.
    checks = "local_remove_check_parameter"
    if graph.key is None:
        initial, checks = graph.model.initial_point(), "local_check_parameter_to_ninf_switch"
        shapes = [initial[value.name].shape for value in values]
    sizes = [int(np.prod(shape)) for shape in shapes]
    ends, point = np.cumsum(sizes).tolist(), pt.tensor("point", shape=(sum(sizes),))
    logp = rewrite_graph(graph.model.logp(), include=[checks, "canonicalize", "stabilize"])
    gradient = pt.concatenate([part.ravel() for part in pt.grad(logp, values, disconnected_inputs="ignore")])
    parts = {
        value: point[end - size : end].reshape(shape) if shape else point[end - 1]
        for value, shape, size, end in zip(values, shapes, sizes, ends)
    }
    function = pytensor.function([point], clone_replace([logp, gradient], parts, rebuild_strict=False), mode="NUMBA")
    inner = function.vm.jit_fn

    def outer(*arguments: Array) -> tuple[float, Array]:
        value, slope = inner(*arguments)
        return value.item(), slope

    return Density(numba.njit(nogil=True)(outer), function.get_shared(), sizes)


def bound(graph: Graph) -> tuple[Callable[[Array], tuple[float, Array]], list[int]]:
    """The graph's density with its data in place. A graph that has been compiled before is not compiled again."""
    density = _compiled.get(graph.key or "")
    if density is None:
        # No C is compiled, so PyTensor need not look for a BLAS.
        with pytensor.config.change_flags(cxx=""), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Loop fusion failed")
            density = compile_density(graph)
        if graph.key:
            if len(_compiled) == _MOST_KEPT:
                del _compiled[next(iter(_compiled))]
            _compiled[graph.key] = density
    function, inputs, sizes = density
    data = [
        graph.data[variable.name] if graph.key or variable.name in graph.data else variable.get_value(borrow=True)
        for variable in inputs
    ]
    return lambda point: function(point, *data), sizes


def run(
    graph: Graph, start: Start, every: list[int], *, seed: int, progress: bool, chains: int, cores: int | None,
    tune: int, draws: int, target_accept: float,
) -> list[Chain]:  # fmt: skip
    """Of each vector of latent variables, one draw in ``every`` is kept.

    Each chain has a sampler of its own: nutpie 0.16.8 holds every point and gradient until a sampler is dropped.
    """
    density, sizes = bound(graph)
    every = every + [1] * (len(sizes) - len(start.point) - len(every))  # what a user has added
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
