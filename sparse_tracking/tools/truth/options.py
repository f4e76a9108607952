"""What the user says about a file of labels."""

import dataclasses

from sparse_tracking.clock import SECOND

TIME_UNITS = {"s": SECOND, "ms": 1_000_000, "us": 1000, "ns": 1}


@dataclasses.dataclass(frozen=True)
class TruthOptions:
    """What a file may leave open. None lets the file decide.

    Attributes:
        form: One of `columns.FORMS`.
        target: Which id to follow.
        pixel_origin: The number that the file gives to the top-left pixel.
        first_frame: The number that the file gives to the source's first frame.
        start: For a file of a line a frame, the source's frame of its first line.
        time_unit: One of `TIME_UNITS`.
        units: What the boxes are measured in: one of `annotations.UNITS`; or `metres`.
        names: The names of numbered classes, from the lowest number on.
        classes: The classes to score, of many targets.
        unlabelled: Classes that the truth leaves unlabelled, so their tracks are not scored.
        min_area: Square pixels under which it labels nothing, so a track there is not false.
        max_range: Metres from the camera beyond which true positions are not scored.
    """

    form: str | None = None
    target: int | str | None = None
    pixel_origin: int | None = None
    first_frame: int | None = None
    start: int | None = None
    time_unit: str | None = None
    units: str | None = None
    names: tuple[str, ...] = ()
    classes: tuple[str, ...] = ()
    unlabelled: tuple[str, ...] = ()
    min_area: float = 0.0
    max_range: float = 50.0
