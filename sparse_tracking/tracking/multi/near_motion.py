"""The image motion of the few vehicles that matter most, for their closing speeds."""

import dataclasses

from sparse_tracking.imaging.boxes import Box, shifted
from sparse_tracking.imaging.image_motion import image_motion
from sparse_tracking.tracking.multi.frame_buffer import FrameBuffer
from sparse_tracking.tracking.multi.report import TrackReport

_MOST = 3  # Vehicles a frame. Chosen.
_LOWEST = 30.0  # Pixels. A lower box has too few corners. Tuned on the calibrated drives.
_PATH = 0.05  # Half the share of the picture's width that counts as straight ahead. Chosen.


def with_motions(
    reports: list[TrackReport],
    before: list[TrackReport],
    frames: FrameBuffer,
    origin: tuple[int, int],
) -> list[TrackReport]:
    """Return the newest frame's reports, of which the nearest and those ahead have a `motion`.

    Args:
        reports: Those of the newest frame.
        before: Those of the frame before.
        frames: The buffer with both.
        origin: Where the picture's corner lies in the whole frame.
    """
    now = frames.newest
    assert now is not None
    last, earlier = frames.at(now.number - 1), frames.at(now.number - 2)
    # Around a repeated picture, two frames are not as far apart as their stamps say.
    if not earlier.time < last.time < now.time or now.number == frames.gap_end:
        return reports
    width = now.image.shape[1]

    def in_sight(tracks: list[TrackReport]) -> dict[int, Box]:
        seen = (track for track in tracks if track.result.state == "tracking")
        return {t.id: shifted(t.result.box, -origin[0], -origin[1]) for t in seen}

    def importance(number: int) -> float:
        box = boxes[number]
        return box.h * (2 if abs(box.centre[0] - width / 2) < box.w / 2 + _PATH * width else 1)

    boxes, was, motions = in_sight(reports), in_sight(before), {}
    near = [number for number, box in boxes.items() if number in was and box.h >= _LOWEST]
    for number in sorted(near, key=importance, reverse=True)[:_MOST]:
        if found := image_motion(last.image, was[number], now.image, boxes[number]):
            motions[number] = found._replace(x=found.x + origin[0], y=found.y + origin[1])
    return [dataclasses.replace(t, motion=motions[t.id]) if t.id in motions else t for t in reports]
