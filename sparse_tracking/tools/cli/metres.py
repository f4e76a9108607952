"""The options of `track` that place tracks on the road, and what it says when they cannot."""

import argparse
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from sparse_tracking.tools.cli.writers import OUTPUTS

if TYPE_CHECKING:
    from sparse_tracking.imaging.view import ViewSettings
    from sparse_tracking.io.sources.frame import Frame, Source
    from sparse_tracking.tracking.multi.report import TrackReport
    from sparse_tracking.world.geometry.locator import Position
    from sparse_tracking.world.geometry.road import Viewpoint
    from sparse_tracking.world.geometry.setup import Placer

_OPTIONS = ("camera", "fov", "camera_height", "camera_pitch", "ground_points", "poses")
_SHOWING = ("positions", "video", "events", "rrd", "view")
_LOG = logging.getLogger(__name__)


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that `locating_from` reads."""
    group = parser.add_argument_group(
        "metres", "For positions, speeds and views. A bag's camera_info and TF serve without these."
    )
    group.add_argument("--camera", type=Path, metavar="F.yaml", help="a ROS calibration file")
    group.add_argument(
        "--rectified", action="store_true", help="the frames are undistorted already"
    )
    for name, unit, meaning in (
        ("--fov", "DEG", "the horizontal field of view, where there is no calibration"),
        ("--camera-height", "M", "above the road"),
        ("--camera-pitch", "DEG", "down from level (default 0)"),
    ):
        group.add_argument(name, type=float, metavar=unit, help=meaning)
    group.add_argument(
        "--ground-points",
        type=Path,
        metavar="F.csv",
        help="for a fixed camera: four or more rows u,v,x,y, each a pixel and its place in metres",
    )
    group.add_argument(
        "--poses", type=Path, metavar="F.txt", help="the optical frame's poses, in TUM's format"
    )


def inputs(arguments: argparse.Namespace) -> list[Path | None]:
    """Return the files that these options read."""
    return [arguments.camera, arguments.ground_points, arguments.poses]


class Locating:
    """Places each frame's tracks, and says once why any have no position.

    Args:
        placer: What does the work.
        asked: Whether the user asked for metres, so that a run without any has failed.
    """

    def __init__(self, placer: "Placer", *, asked: bool) -> None:
        self._placer, self._asked = placer, asked
        self._frames = self._failed = self._unplaced = 0
        self._said: set[str] = set()

    def update(
        self, frame: "Frame", tracks: Sequence["TrackReport"]
    ) -> tuple[dict[int, "Position"], "Viewpoint | None"]:
        """Return the positions by id, and the camera's viewpoint if that is known."""
        from sparse_tracking.api.locating import observations
        from sparse_tracking.io.text import kind_of
        from sparse_tracking.world.geometry.road import GeometryError

        self._frames += 1
        try:
            positions = self._placer.update(observations(tracks), frame.stamp, frame.image.shape)
        except GeometryError as error:
            self._failed += 1
            if (kind := kind_of(str(error))) not in self._said:
                self._said.add(kind)
                _LOG.warning("no positions from frame %d: %s", frame.index, error)
            return {}, None
        self._unplaced += self._placer.locator.unplaced
        return positions, self._placer.viewpoint

    def report(self) -> None:
        """Say what was left out in all."""
        if self._failed:
            say = _LOG.error if self._asked and self._failed == self._frames else _LOG.warning
            say("%d of %d frames have no positions", self._failed, self._frames)
        if self._unplaced:
            _LOG.warning(
                "%d boxes were not placed: %s", self._unplaced, self._placer.locator.UNPLACED
            )


def locating_from(
    arguments: argparse.Namespace, source: "Source", view: "ViewSettings", shape: tuple[int, ...]
) -> Locating | None:
    """Return what the options and the footage ask for; None for a run in pixels alone."""
    said = [getattr(arguments, name) for name in _OPTIONS]
    asked = bool(arguments.positions) or any(value is not None for value in said)
    shown = any(getattr(arguments, name) for name in _SHOWING)
    if not (asked or (shown and source.topic)):
        return None
    from sparse_tracking.api.locating import placer_for, setup_of, with_bag
    from sparse_tracking.world.geometry.road import GeometryError

    setup = setup_of(*said, rectified=arguments.rectified)
    if not shown:
        _LOG.warning("metres show only in --%s, and none is given", ", --".join(_SHOWING))
        return None
    placer = placer_for(with_bag(setup, source, rectified=arguments.rectified), view)
    try:
        placer.check(shape)
    except GeometryError as error:
        if not asked:
            return None
        if not any(getattr(arguments, name) for name in {*OUTPUTS, "view"} - {"positions"}):
            raise GeometryError(f"no positions: {error}") from error
    return Locating(placer, asked=asked)
