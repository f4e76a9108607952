"""`evaluate --vary`: the same evaluation with a setting or an option at several values."""

import argparse
import dataclasses
import itertools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from sparse_tracking.errors import InputError

if TYPE_CHECKING:
    from sparse_tracking.tools.evaluation.jobs import Job

_OPTIONS = (
    *("network", "detections", "detect-every", "detect-delay", "gallery", "palette", "params-file"),
    *("camera", "fov", "camera-height", "camera-pitch", "poses", "range-topic"),
)
"""Those that can be varied. The others change what is scored."""
_MOST_VARIANTS = 100


def add_option(parser: argparse.ArgumentParser) -> None:
    """Add `--vary`."""
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        type=_parse,
        metavar="NAME=A,B,...",
        help=f"compare these values of a setting, or of {', '.join(_OPTIONS)}; repeatable",
    )


def variants(arguments: argparse.Namespace) -> dict[str, argparse.Namespace]:
    """Return the arguments of each combination of values, by its name; one nameless, if none."""
    if not (varied := dict(arguments.vary)):
        return {"": arguments}
    if len(varied) < len(arguments.vary):
        raise InputError("--vary names something twice; give all its values at once")
    if (count := math.prod(map(len, varied.values()))) > _MOST_VARIANTS:
        raise InputError(f"--vary gives {count} combinations, and the limit is {_MOST_VARIANTS}")
    found = {}
    for values in itertools.product(*varied.values()):
        pairs = {f"{name}={value}": name for name, value in zip(varied, values, strict=True)}
        words = [
            f"--{pair}" if name in _OPTIONS else f"--set={pair}" for pair, name in pairs.items()
        ]
        found[" ".join(pairs)] = arguments.with_words(words)
    return found


def merged(plans: Mapping[str, list["Job"]]) -> list["Job"]:
    """Return the jobs of all variants under their names. A shared or a recorded one runs once."""
    shared, first = set.intersection(*map(set, plans.values())), next(iter(plans))
    jobs = [
        job
        if job in shared or job.recorded
        else dataclasses.replace(job, label=f"{job.tracker} {name}")
        for name, own in plans.items()
        for job in own
        if name == first or not job.recorded
    ]
    # Each sequence's runs stay together, and each tracker's among those.
    names, trackers = (
        list(dict.fromkeys(keys))
        for keys in ([j.footage.name for j in jobs], [j.tracker for j in jobs])
    )
    return sorted(
        dict.fromkeys(jobs), key=lambda j: (names.index(j.footage.name), trackers.index(j.tracker))
    )


def _parse(text: str) -> tuple[str, list[str]]:
    name, _, listed = (part.strip() for part in text.partition("="))
    values = list(dict.fromkeys(v.strip() for v in listed.split(";" if ";" in listed else ",")))
    if len(values) < 2:
        raise argparse.ArgumentTypeError(f"expected NAME=A,B with two values or more, not {text!r}")
    if name in ("model", "seed"):
        raise argparse.ArgumentTypeError(
            "compare models with --model A,B, and seeds with --seeds N"
        )
    option = name.lstrip("-").replace("_", "-")
    return option if option in _OPTIONS else name, values
