"""The options that place tracks on the road, and what `track` says when they cannot."""

import argparse
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparse_tracking.errors import InputError
from sparse_tracking.tools.cli.writers import OUTPUTS

if TYPE_CHECKING:
    from sparse_tracking.api.tracks import Tracks

_OPTIONS = ("camera", "fov", "camera_height", "camera_pitch", "ground_points", "poses")
_FRAMES = ("world_frame", "base_frame")
_SHOWING = ("positions", "objects", "video", "events", "summary", "page", "rrd", "view")
_LOG = logging.getLogger(__name__)


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that `Metres` reads."""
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
    for name, meaning in (
        ("--world-frame", "the frame of a bag's TF that positions are in; by default odom or map"),
        (
            "--base-frame",
            "the one that has the road at z = 0; by default base_footprint or base_link",
        ),
    ):
        group.add_argument(name, default="", metavar="FRAME", help=meaning)


def inputs(arguments: argparse.Namespace) -> list[Path | None]:
    """Return the files that these options read."""
    return [arguments.camera, arguments.ground_points, arguments.poses]


def keywords_from(arguments: argparse.Namespace, *, bag: bool) -> dict[str, Any]:
    """Return what the options say of the camera, as `MultiTracker`'s keywords."""
    said = {name: value for name in _OPTIONS if (value := getattr(arguments, name)) is not None}
    # Only a bag has the frames that the robot's parameters name.
    frames = (name for name in _FRAMES if bag or name not in arguments.from_file)
    return said | {
        name: value for name in (*frames, "rectified") if (value := getattr(arguments, name))
    }


def typed(arguments: argparse.Namespace) -> bool:
    """Say whether the command line itself has an option that only metres need."""
    said = {*keywords_from(arguments, bag=True), *["range_topics"] * any(arguments.range_topics)}
    return bool(said - {"rectified", *arguments.from_file})


class Metres:
    """What the options ask for, and how much of it a run could not give.

    Attributes:
        asked: Whether the user asked for metres, so that a run without any has failed.
        wanted: `MultiTracker`'s `metres`.
    """

    def __init__(self, arguments: argparse.Namespace) -> None:
        others = any(getattr(arguments, n) for n in {*OUTPUTS, "view"} - {"positions"})
        # With several cameras and no output named, the objects go to standard output.
        listed = arguments.positions or arguments.objects or (arguments.topics[1:] and not others)
        self.asked = bool(listed) or typed(arguments)
        self._shown = bool(listed) or any(getattr(arguments, name) for name in _SHOWING)
        if self.asked and not self._shown:
            shown_in = ", --".join(_SHOWING).replace("page", "report")
            _LOG.warning("metres show only in --%s, and none is given", shown_in)
        self.wanted = (self.asked or None) if self._shown else False
        self._alone = not others
        self._frames = self._failed = self._unplaced = 0

    def check(self, reason: str) -> bool:
        """Say whether the outputs are to show metres. `reason` is why there can be none."""
        if reason and self.asked and self._shown and self._alone:
            raise InputError(f"no positions: {reason}")
        self._shown &= self.asked or not reason
        return self._shown

    def add(self, tracks: "Tracks") -> None:
        """Count what one frame lacks."""
        self._frames += 1
        self._failed += bool(tracks.why_no_positions)
        self._unplaced += tracks.placement.unplaced

    def report(self) -> None:
        """Say what was left out in all."""
        if self._shown and self._failed:
            say = _LOG.error if self.asked and self._failed == self._frames else _LOG.warning
            say("%d of %d frames have no positions", self._failed, self._frames)
        if self._unplaced:
            _LOG.warning("%d boxes were not placed", self._unplaced)
