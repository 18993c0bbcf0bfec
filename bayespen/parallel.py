"""Independent pieces of work, on local processes or a Dask scheduler, each saved as it finishes."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

import bayespen
from bayespen import files
from bayespen.errors import ModelError, some, whole_number
from bayespen.progress import progress_bar


@dataclass(frozen=True)
class Runner:
    """A piece's result must depend on its task alone, and be something that JSON can hold."""

    workers: int | None = None
    scheduler: str | None = None
    checkpoint: str | os.PathLike[str] | None = None
    progress: bool = False

    def map(
        self, function: Callable[[Any], Any], tasks: Sequence[Any], identities: Sequence[Any], what: str
    ) -> list[Any]:
        """``identities`` say all that each result depends on. A saved piece is used only if its identity matches."""
        if self.checkpoint is not None:
            files.writable_folder(self.checkpoint)
        results = {k: saved for k, identity in enumerate(identities) if (saved := self.saved(identity)) is not None}
        pending = [(k, task) for k, task in enumerate(tasks) if k not in results]
        with progress_bar(what, len(tasks), self.progress) as update:
            for k, result in self._completed(function, pending) if pending else ():
                results[k] = result
                self.save(identities[k], result)
                update(len(results))
        return [results[k] for k in range(len(tasks))]

    def _path(self, identity: Any) -> Path:
        digest = hashlib.sha256(
            json.dumps([bayespen.__version__, identity], sort_keys=True, default=str).encode()
        ).hexdigest()
        return Path(self.checkpoint or "") / f"{digest[:24]}.json"

    def save(self, identity: Any, result: Any) -> None:
        if self.checkpoint is not None:
            files.writable_folder(self.checkpoint)
            files.write({self._path(identity): json.dumps({"version": 1, "result": result}).encode()})

    def saved(self, identity: Any) -> Any:
        """None if there is no such piece, or it cannot be read; it is then computed again."""
        try:
            piece = {} if self.checkpoint is None else json.loads(self._path(identity).read_bytes())
            return piece["result"] if piece["version"] == 1 else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def _completed(self, function: Callable[[Any], Any], pending: list[tuple[int, Any]]) -> Iterator[tuple[int, Any]]:
        if self.scheduler:
            yield from _on_dask(self.scheduler, function, pending, self.checkpoint)
            return
        import joblib

        workers = joblib.cpu_count() if self.workers is None else whole_number("workers", self.workers, 1)
        run = joblib.Parallel(
            min(workers, len(pending)), return_as="generator_unordered", batch_size=1, max_nbytes=None
        )
        yield from run(joblib.delayed(_piece)(function, k, task) for k, task in pending)


def _piece(function: Callable[[Any], Any], k: int, task: Any) -> tuple[int, Any]:
    with threadpool_limits(1):  # threads would make the last digits depend on the machine's load
        return k, json.loads(json.dumps(function(task)))


def _on_dask(
    address: str, function: Callable[[Any], Any], pending: list[tuple[int, Any]], checkpoint: Any
) -> Iterator[tuple[int, Any]]:
    try:
        from distributed import Client, as_completed
        from distributed.client import FutureCancelledError
    except ModuleNotFoundError:
        raise ModelError("A scheduler needs Dask. Install bayespen with its 'dask' extra.") from None
    try:
        client = Client(address, timeout=20)
    except (OSError, ValueError) as error:
        raise ModelError(f"No Dask scheduler answered at {address}: {error}") from None
    with client:
        try:
            _require_same_version(client)
            futures = [
                client.submit(_piece_on_worker, bayespen.__version__, function, k, task, pure=False)
                for k, task in pending
            ]
            for future in as_completed(futures):
                yield future.result()
        except (FutureCancelledError, CancelledError, OSError) as error:
            resume = (
                f"The finished pieces are kept in {checkpoint}. To resume, restart it and run the same command again."
                if checkpoint
                else "Restart it and run again with a seed and checkpoint= (--seed and --out), "
                "so that a run can resume."
            )
            raise ModelError(f"The Dask scheduler at {address} was lost ({type(error).__name__}). {resume}") from None


def _require_same_version(client: Any) -> None:
    """A worker's results would be saved under this version's name."""

    def installed() -> str:  # nested, so that it is sent whole to a worker that has no bayespen
        try:
            return str(__import__("bayespen").__version__)
        except ImportError:
            return "none"

    if others := {worker: own for worker, own in client.run(installed).items() if own != bayespen.__version__}:
        raise ModelError(
            f"This is bayespen {bayespen.__version__}, and some Dask workers have another version, or none: "
            f"{some(f'{worker} has {own}' for worker, own in others.items())}. "
            "Install the same version on every worker."
        )


def _piece_on_worker(version: str, function: Callable[[Any], Any], k: int, task: Any) -> tuple[int, Any]:
    """A worker may join after the others were checked."""
    if version != bayespen.__version__:
        raise ModelError(
            f"A Dask worker has bayespen {bayespen.__version__}, not {version}. Install the same version on it."
        )
    return _piece(function, k, task)
