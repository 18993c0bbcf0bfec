"""One run of nutpie on a compiled density."""

from __future__ import annotations

import contextlib
import ctypes
import threading
from collections.abc import Callable
from concurrent import futures
from types import SimpleNamespace
from typing import Any, NamedTuple

import joblib
import numpy as np

from bayespen.arrays import Array
from bayespen.bayes.compat import low_rank_settings, nutpie, nutpie_model
from bayespen.bayes.density import Density
from bayespen.bayes.start import Start
from bayespen.progress import progress_bar

#: Our names for the sampler's statistics, and nutpie's.
STATISTICS = {
    "diverging": "diverging", "energy": "energy", "lp": "logp", "n_steps": "n_steps", "tree_depth": "depth",
    "step_size": "step_size",
}  # fmt: skip
_MOST_FOR_LOW_RANK = 300  # variables
_DOUBLES = ctypes.POINTER(ctypes.c_double)
_ON_DRAW = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, ctypes.c_uint64, _DOUBLES, _DOUBLES, ctypes.c_void_p)


class Chain(NamedTuple):
    points: Array  # by draw and variable of the priors
    latent: list[list[Array]]  # by block and effect: its standard normal variables at the draws that were kept
    statistics: dict[str, Array]


class Length(NamedTuple):
    """How many draws each chain makes. The chains stop together, so the draws do not depend on the number of cores."""

    first: int
    most: int
    needed: Callable[[Array], int]  # from the points so far, shaped (chain, draw, variable)


class _Run:
    """Each chain has a sampler of its own: nutpie 0.16.8 holds every point and gradient until a sampler is dropped."""

    def __init__(
        self, density: Density, start: Start, every: list[int], length: Length, chains: int, cores: int, tune: int
    ) -> None:
        self.density, self.start, self.length, self.tune = density, start, length, tune
        self.count, self.size = len(start.point), sum(density.sizes)
        self.ends = np.cumsum(density.sizes)[self.count - 1 :].tolist()
        self.every = every + [1] * (len(self.ends) - 1 - len(every))  # the rest are what a user has added
        self.points, self.done = np.zeros((chains, length.most, self.count)), [0] * chains
        self.latent: list[list[list[Array]]] = [[[] for _ in self.every] for _ in range(chains)]
        self.draws, self.finished, self.failure = length.first, [False] * chains, None
        self.stored = [False] * chains
        self.core, self.stop = threading.Semaphore(cores), threading.Event()
        self.meeting = threading.Barrier(chains, self._decide)

    def _decide(self) -> None:
        try:
            self.draws = int(np.clip(self.length.needed(self.points[:, : self.draws]), self.draws, self.length.most))
        except Exception as error:  # it cannot pass through the sampler, so `run` raises it
            self.failure = error  # type: ignore[assignment]

    def _record(self, chain: int, point: Array) -> None:
        draw = self.done[chain] - self.tune
        if self.finished[chain]:  # the sampler has now stored the last draw that is wanted
            self.stored[chain] = True
            return
        self.done[chain] += 1
        if draw < 0:
            return
        self.points[chain, draw] = point[: self.count]
        for own, step, first, end in zip(self.latent[chain], self.every, self.ends, self.ends[1:]):
            if draw % step == 0:
                own.append(point[first:end].copy())
        if draw + 1 == self.draws < self.length.most:
            self.core.release()
            with contextlib.suppress(threading.BrokenBarrierError):  # another chain has failed
                self.meeting.wait()
            self.finished[chain] = draw + 1 == self.draws or self.stop.is_set()
            if not self.finished[chain]:
                self.core.acquire()

    def _initial_point(self, seed: Any) -> Array:
        rng = np.random.default_rng(seed)
        moved = self.start.point + self.start.jitter * rng.uniform(-1.5, 1.5, self.count)
        return np.append(moved, rng.normal(size=self.size - self.count))

    def chain(self, chain: int, seed: int, target_accept: float) -> dict[str, Array]:
        """The statistics of every draw, tuning included."""

        @_ON_DRAW
        def on_draw(size: int, outputs: int, point: Any, output: Any, data: Any) -> int:
            self._record(chain, np.ctypeslib.as_array(point, (size,)))
            output[0] = 0.0
            return 0

        model = nutpie_model(
            compiled_logp_func=self.density.callback, user_data=self.density.data, _n_dim=self.size,
            compiled_expand_func=SimpleNamespace(address=ctypes.cast(on_draw, ctypes.c_void_p).value), n_expanded=1,
            shape_info=(["nothing"], [slice(0, 1)], [(1,)]), initial_point_func=self._initial_point,
        )  # fmt: skip
        settings = low_rank_settings() if 1 < self.size <= _MOST_FOR_LOW_RANK else {}
        self.core.acquire()
        try:
            sampler = nutpie.sample(
                model,
                seed=seed,
                chains=1,
                cores=1,
                tune=self.tune,
                draws=self.length.most,
                target_accept=target_accept,
                progress_bar=False,
                blocking=False,
                return_raw_trace=True,
                **settings,
            )
            _, (statistics,) = self._wait(chain, sampler).get_arrow_trace()
        except BaseException:
            self.cancel()
            raise
        finally:
            self.core.release()
        return {ours: _column(statistics, theirs) for ours, theirs in STATISTICS.items()}

    def _wait(self, chain: int, sampler: Any) -> Any:
        while not (self.stop.is_set() or self.stored[chain]):
            with contextlib.suppress(TimeoutError):
                return sampler.wait(timeout=0.02)
        return sampler.abort()

    def cancel(self) -> None:
        self.stop.set()
        self.meeting.abort()


def run(
    density: Density, start: Start, every: list[int], length: Length, *, seed: int, progress: bool, chains: int,
    cores: int | None, tune: int, target_accept: float,
) -> list[Chain]:  # fmt: skip
    """Of each vector of latent variables, one draw in ``every`` is kept."""
    state = _Run(density.ready(), start, every, length, chains, cores or joblib.cpu_count(), tune)
    seeds = np.random.SeedSequence(seed).generate_state(chains).tolist()
    what = (
        f"Sampling {chains} chains of {tune} + {'at least ' if length.most > length.first else ''}{length.first} draws"
    )
    with progress_bar(what, 100, progress) as update, futures.ThreadPoolExecutor(chains) as pool:
        pending = [pool.submit(state.chain, k, seeds[k], target_accept) for k in range(chains)]
        try:
            while futures.wait(pending, timeout=0.2).not_done:
                update(100 * sum(state.done) // (chains * (tune + state.draws)))
        finally:
            state.cancel()
    statistics, kept = [one.result() for one in pending], slice(tune, tune + state.draws)
    if state.failure:
        raise state.failure
    assert state.done == [tune + state.draws] * chains
    return [
        Chain(points[: state.draws], latent, {name: values[kept] for name, values in own.items()})
        for points, latent, own in zip(state.points, state.latent, statistics)
    ]


def _column(batch: Any, name: str) -> Array:
    import pyarrow

    return np.asarray(pyarrow.array(batch.column(name)).to_numpy(False))
