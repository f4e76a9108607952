"""The options that say where the labels are, and what their file leaves open."""

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sparse_tracking.tools.truth.options import TruthOptions


def add_options(parser: argparse.ArgumentParser, *, one_target: bool = True) -> None:
    """Add `--truth` and its kin; with `one_target`, `--truth-id` too."""
    add = parser.add_argument_group("ground truth").add_argument
    add(
        "--truth",
        metavar="FILE",
        help="a table, or an export of CVAT, COCO, YOLO, KITTI or Label Studio; "
        + "a table of positions in metres; " * one_target
        + "{name} stands for each source's name",
    )
    add(
        "--truth-format",
        choices=("xywh", "corners", "centre", "polygon", "mot"),
        help="a table's layout",
    )
    if one_target:
        add("--truth-id", metavar="ID", help="score this target alone, of several")
        add(
            "--truth-unlabelled",
            type=_names,
            metavar="C,...",
            help="classes that it leaves unlabelled, so that their tracks are not scored",
        )
        add(
            "--truth-min-area",
            type=float,
            metavar="PX",
            help="it labels nothing under this many square pixels, so such a track is not false",
        )
        add(
            "--truth-max-range",
            type=float,
            metavar="M",
            help="true positions further from the camera are not scored (default 50)",
        )
    add(
        "--truth-classes",
        type=_names,
        default=(),
        metavar="C,...",
        help="only these count, of many targets",
    )
    add(
        "--truth-names",
        type=_names,
        default=(),
        metavar="C,...",
        help="names for its class numbers",
    )
    units = ("pixels", "percent", "fractions", *["metres"] * one_target)
    add("--truth-units", choices=units, help="the unit of its boxes or positions")
    add("--truth-start", type=int, metavar="N", help="the frame (from 0) of its first line")
    add("--truth-first-frame", type=int, metavar="N", help="its number for the first frame")
    add("--truth-first-pixel", type=int, choices=(0, 1), help="its number for the first pixel")
    add("--truth-time-unit", choices=("s", "ms", "us", "ns"), help="the unit of its stamps")
    parser.set_defaults(
        truth_id=None, truth_unlabelled=(), truth_min_area=0.0, truth_max_range=50.0
    )


def options_from(arguments: argparse.Namespace) -> "TruthOptions":
    """Return what the options say."""
    from sparse_tracking.tools.truth.options import TruthOptions

    return TruthOptions(
        form=arguments.truth_format,
        target=arguments.truth_id,
        pixel_origin=arguments.truth_first_pixel,
        first_frame=arguments.truth_first_frame,
        start=arguments.truth_start,
        time_unit=arguments.truth_time_unit,
        units=arguments.truth_units,
        names=arguments.truth_names,
        classes=arguments.truth_classes,
        unlabelled=arguments.truth_unlabelled,
        min_area=arguments.truth_min_area,
        max_range=arguments.truth_max_range,
    )


def _names(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(","))
