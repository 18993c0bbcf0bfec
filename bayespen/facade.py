"""The public classes are small. Each wraps a plain internal object, which the rest of the package works with."""

from __future__ import annotations

from typing import Generic, TypeVar

Inner = TypeVar("Inner")


class Facade(Generic[Inner]):
    """A public class whose state is an internal object with ordinary attributes."""

    _inner: Inner


def inner(facade: Facade[Inner]) -> Inner:
    """The internal object behind a public one."""
    return facade._inner  # noqa: SLF001 (the one way in)
