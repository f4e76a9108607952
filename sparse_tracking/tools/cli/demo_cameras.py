"""`sparse-tracking demo --two-cameras`: one list of objects from a thermal and a visible camera."""

import argparse
import collections
import math
import statistics
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from sparse_tracking.api.fusion_tracker import FusionTracker
from sparse_tracking.imaging.levels import to_bytes
from sparse_tracking.io.outputs.annotator import Annotator
from sparse_tracking.io.outputs.video import growing_video
from sparse_tracking.scene.terrain import CAMERA_HEIGHT, ELEVATION, SHAPE
from sparse_tracking.scene.world import Scene
from sparse_tracking.tools.cli import demo_runs, demo_summary, detecting, options
from sparse_tracking.tools.cli.keeping import Run
from sparse_tracking.world.geometry.road import mounted

_CROPS = {"thermal": (0, 0, 430, SHAPE[0]), "visible": (210, 0, 430, SHAPE[0])}
"""Each camera sees two thirds of the scene, so they share one third."""
_DAZZLED = range(120, 195)
_LEVELS = 0.5
"""The share of the thermal picture's contrast that the visible one has, with the sign reversed."""
_NEAR = 5.0
"""Metres within which an object is taken for a vehicle."""


def run(arguments: argparse.Namespace, scene: Scene) -> int:
    """Track with both cameras, write the video, print the errors, and return the status."""
    with tempfile.TemporaryDirectory() as folder:
        keywords = detecting.keywords_from(
            arguments, gallery=demo_runs.gallery_for(arguments, Path(folder))
        )
        cameras: dict[str, Any] = {name: {"crop": crop} for name, crop in _CROPS.items()}
        cameras["visible"]["gallery"] = None
        fusion = FusionTracker(cameras=cameras, **demo_runs.SCENE_CAMERA, **keywords)
    pose, annotators = mounted(CAMERA_HEIGHT, ELEVATION), {name: Annotator() for name in _CROPS}
    errors, ids, wanted, blind = [], collections.defaultdict(set), 0, collections.Counter[str]()
    first = scene.image(0)
    bounds = float(first.min()), float(first.min() + np.ptp(first) / _LEVELS)
    with Run() as job:
        job.add(arguments.video, lambda path: growing_video(path, scene.rate), bulky=True)
        for index, stamp, image in job.until_stopped(
            options.with_bar(scene, "tracking", scene.length)
        ):
            daylight = ~to_bytes(image, bounds) // 4 * 3 | np.uint8(255 * (index in _DAZZLED))
            pictures = []
            for name, picture in zip(_CROPS, (image, daylight), strict=True):
                objects = fusion.update(picture, camera=name, stamp=stamp, pose=pose)
                drawn, (x, _, width, _) = (
                    annotators[name].draw(picture, fusion.tracks[name]),
                    _CROPS[name],
                )
                scale = drawn.shape[1] // SHAPE[1]
                pictures.append(drawn[:, x * scale : (x + width) * scale])
            job.write(np.hstack(pictures))
            blind.update(sensor.name for sensor in objects.sensors if not sensor.valid)
            seen = [one for one in objects if one.state == "tracking"]
            for truth, place in demo_summary.true_places(scene, index):
                apart = [(math.dist(place, one.position[:2]), one.id) for one in seen]
                error, number = min(apart, default=(math.inf, 0))
                wanted += 1
                if error < _NEAR:
                    errors.append(error)
                    ids[truth.id].add(number)
    print(
        f"One list from two cameras: {len(errors)} of {wanted} sightings of vehicles in plain "
        f"view, with {sum(map(len, ids.values()))} ids for {len(ids)} vehicles.",
        f"Position error: median {statistics.median(errors or [math.nan]):.1f} m.",
        f"The visible camera was dazzled for {len(_DAZZLED)} frames, and was marked as not valid "
        f"in {blind['visible']}.",
        f"Annotated video: {job.written}",
        sep="\n",
    )
    return job.status
