"""All that differs between PyMC 5 and 6, and between the versions of nutpie that go with them."""

from __future__ import annotations

import dataclasses
import inspect
import warnings
from typing import Any

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces ArviZ 1, whose interface is the one used here
    import nutpie
    import pymc as pm
    from nutpie.compile_pymc import CompiledPyMCModel
    from pytensor.graph import ancestors
    from pytensor.graph.op import Op

__all__ = ["DifferentiableOp", "ancestors", "low_rank_settings", "nutpie", "nutpie_model", "pm"]


class DifferentiableOp(Op):
    """Subclasses define `backward`, which PyTensor 2 calls L_op and PyTensor 3 pullback."""

    def backward(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        raise NotImplementedError

    def _backward(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return self.backward(inputs, outputs, cotangents)

    if hasattr(Op, "pullback"):
        pullback = _backward
    else:
        L_op = _backward


def nutpie_model(**fields: Any) -> Any:
    """What `nutpie.compile_pymc_model` returns, from the fields that sampling uses."""
    return CompiledPyMCModel(**{field.name: None for field in dataclasses.fields(CompiledPyMCModel)} | fields)


def low_rank_settings() -> dict[str, Any]:
    """A mass matrix that learns the posterior's correlations."""
    newer = "adaptation" in inspect.signature(nutpie.sample).parameters
    return {"mass_matrix_eigval_cutoff": 1.5} | (
        {"adaptation": "low_rank"} if newer else {"low_rank_modified_mass_matrix": True}
    )
