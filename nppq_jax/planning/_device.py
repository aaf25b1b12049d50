"""Where a planning call computes."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax

from ..batching import default_platform, device_of_kind


@contextmanager
def computing_on(kind: str | None) -> Iterator[str]:
    """A table is too small to fill a GPU, so it goes to one only if the caller has asked."""
    if kind is None:
        kind = "cpu" if jax.default_device.value is None else default_platform()
    with jax.default_device(device_of_kind(kind)):
        yield kind
