"""ArviZ 0.23, which Python 3.11 gets, does not take the DataTree that ArviZ 1 is built on. This teaches it to."""

from __future__ import annotations

import functools
import sys
import warnings
from importlib.metadata import version
from typing import Any


@functools.cache
def accept_data_trees() -> None:
    """Only an input on which ArviZ would raise a TypeError is treated differently."""
    if int(version("arviz").split(".")[0]) >= 1:
        return
    import xarray

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # it announces ArviZ 1
        import arviz
    original = arviz.convert_to_inference_data

    @functools.wraps(original)
    def convert(data: Any, **options: Any) -> Any:
        if isinstance(data, xarray.DataTree):
            data = arviz.InferenceData.from_datatree(data) if data.children else data.to_dataset()
        return original(data, **options)

    for name, module in list(sys.modules.items()):  # each holds its own reference to the function
        if name.split(".")[0] == "arviz" and getattr(module, original.__name__, None) is original:
            setattr(module, original.__name__, convert)
