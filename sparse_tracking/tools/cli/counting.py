"""The options that count vehicles."""

import argparse
from typing import TYPE_CHECKING

from sparse_tracking.errors import InputError

if TYPE_CHECKING:
    from sparse_tracking.world.counting.counter import TrafficCounter


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add `--line` and `--zone`."""
    group = parser.add_argument_group(
        "counting",
        "In pixels; repeatable. A vehicle's place is the middle of its box's lower edge.",
    )
    for name, form, meaning in (
        ("--line", "NAME=X1,Y1,X2,Y2", "count crossings, by direction and class"),
        ("--zone", "NAME=X1,Y1,X2,Y2,...", "count a polygon's entries, exits and dwell time"),
    ):
        group.add_argument(name, action="append", default=[], metavar=form, help=meaning)


def counter_from(arguments: argparse.Namespace) -> "TrafficCounter":
    """Return a counter of the lines and zones, which may be none."""
    from sparse_tracking.world.counting.counter import TrafficCounter

    if getattr(arguments, "events", None) and not (arguments.line or arguments.zone):
        raise InputError("--events needs a --line or a --zone to count at")
    return TrafficCounter(arguments.line, arguments.zone)
