"""Pictures, drawn on the caller's Matplotlib axes. They need the `plot` extra."""

from .._extras import require as _require

_require("plot", "matplotlib", "jinja2")

from ._distributions import joint_map, marginals, pair_map, sensitivity_map, waiting_times  # noqa: E402
from ._timeline import demand_and_servers, service_levels  # noqa: E402

__all__ = [
    "demand_and_servers",
    "joint_map",
    "marginals",
    "pair_map",
    "sensitivity_map",
    "service_levels",
    "waiting_times",
]
