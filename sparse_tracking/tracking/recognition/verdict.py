"""A target's class, as it is published."""

from typing import NamedTuple

UNKNOWN = "unknown"
"""The label of a target like nothing in the gallery."""


class VehicleClass(NamedTuple):
    """The best label, its probability and the whole distribution. Empty without a gallery."""

    label: str = ""
    probability: float = 0.0
    labels: tuple[str, ...] = ()
    probabilities: tuple[float, ...] = ()
