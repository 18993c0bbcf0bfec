"""One run of nutpie on a model's graph."""

from __future__ import annotations

import contextlib
import dataclasses
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pytensor

from bayespen.bayes.compat import low_rank_settings, nutpie
from bayespen.bayes.graph import Graph
from bayespen.bayes.start import Start
from bayespen.types import Array

STATISTICS = {"diverging": "diverging", "energy": "energy", "lp": "logp", "n_steps": "n_steps", "tree_depth": "depth", "step_size": "step_size"}
_MOST_KEPT = 16
_compiled: dict[str, Any] = {}


class Chain(NamedTuple):
    points: Array  # by draw and variable of the priors
    latent: list[Array]  # each block's standard normal variables, effect by effect
    statistics: dict[str, Array]


def compiled(graph: Graph) -> Any:
    """Compile the graph, or give an earlier compilation of the same graph this one's data."""
    model = graph.model
    key = pytensor.dprint(model.basic_RVs + model.potentials, file="str", print_type=True)
    if key not in _compiled:
        if len(_compiled) == _MOST_KEPT:
            del _compiled[next(iter(_compiled))]
        # Only the density is compiled in earnest: the helpers that nutpie builds beside it run once or never.
        with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
            _compiled[key] = nutpie.compile_pymc_model(model, var_names=[])
    found = _compiled[key]
    for name, value in graph.data.items():
        with contextlib.suppress(KeyError):  # the density does not use it
            found = found.with_data(**{name: value})
    return found


def run(graph: Graph, start: Start, *, seed: int, progress: bool, **settings: Any) -> Iterator[Chain]:
    model = compiled(graph)
    count = len(start.point)

    def initial_point(chain_seed: int) -> Array:
        rng = np.random.default_rng(chain_seed)
        return np.append(start.point + start.jitter * rng.uniform(-1.5, 1.5, count), rng.normal(size=model.n_dim - count))

    model = dataclasses.replace(model, initial_point_func=initial_point)
    interactive = sys.stderr.isatty() or "ipykernel" in sys.modules
    if progress and not interactive:
        print(f"Sampling {settings['chains']} chains of {settings['tune']} + {settings['draws']} draws...", file=sys.stderr, flush=True)
    sampler = nutpie.sample(
        model, seed=seed, progress_bar=progress and interactive, blocking=False, return_raw_trace=True, **settings,
        **(low_rank_settings() if 1 < model.n_dim <= 300 else {}),
    )  # fmt: skip
    try:
        trace = sampler.wait()  # nutpie's own blocking call would answer an interrupt with part of a trace
    except BaseException:
        sampler.cancel()
        raise
    names = [graph.model.rvs_to_values[variable].name for variable in graph.model.free_RVs]
    for draws, statistics in zip(*trace.get_arrow_trace()):
        columns = [_column(draws, name)[settings["tune"] :] for name in names]
        kept = {ours: _column(statistics, theirs)[settings["tune"] :, 0] for ours, theirs in STATISTICS.items()}
        yield Chain(np.hstack(columns[:count]), columns[count:], kept)


def _column(batch: Any, name: str) -> Array:
    import pyarrow

    column = pyarrow.array(batch.column(name))
    return (column.flatten() if hasattr(column, "flatten") else column).to_numpy(False).reshape(batch.num_rows, -1)
