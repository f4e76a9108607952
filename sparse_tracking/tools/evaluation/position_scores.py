"""Objects against true positions in metres: which count, how they are matched, and their errors."""

import itertools
import logging
import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparse_tracking.errors import InputError
from sparse_tracking.io.sources import dropped
from sparse_tracking.tools.evaluation import mot
from sparse_tracking.tools.evaluation.history import Json
from sparse_tracking.tools.evaluation.timelines import Matched, name_of, over_time
from sparse_tracking.tools.truth.positions import TruePosition
from sparse_tracking.world.geometry.camera import Array, Camera
from sparse_tracking.world.geometry.road import Viewpoint
from sparse_tracking.world.objects.results import ELLIPSE_95

_GATE = 2.0
"""Metres within which an object is a target, as for nuScenes' tracking score."""
_GATE_ALONG = 0.2
"""The share of the range that is added along the line of sight, where a camera is least sure."""
_MISPLACED = 0.1
"""The share of its range from which an error is shown as a fault. Chosen."""
_BODY = 0.75
"""Metres above the road of the point that must be in the picture: the middle of a car."""
_BANDS = (0, 15, 30, 50, 100, math.inf)
_UNSEEN = "true positions outside the cameras' view or beyond --truth-max-range"
_LOG = logging.getLogger(__name__)


class Estimate(NamedTuple):
    """An object that is `tracking`: its place, its velocity, and the place's covariance."""

    id: int
    x: float
    y: float
    vx: float
    vy: float
    var_x: float
    cov_xy: float
    var_y: float


class Outlook(NamedTuple):
    """What a camera sees: `area` is the `x, y, w, h` of its frames that is picture."""

    camera: Camera
    viewpoint: Viewpoint
    area: Sequence[float]

    def shows(self, places: Array) -> NDArray[np.bool_]:
        """Say of each place on the road `(n, 2)` whether a car's middle there is in the picture."""
        (pose, (height, up)), (x, y, w, h) = self.viewpoint, self.area
        up, level = pose[:3, :3] @ up, places - pose[:2, 3]
        points = np.column_stack([level, (_BODY - height - level @ up[:2]) / up[2]]) @ pose[:3, :3]
        edges = [(x, y + h / 2), (x + w / 2, y), (x + w, y + h / 2), (x + w / 2, y + h)]
        angles, limits = (np.arctan2(v[:, :2], v[:, 2:]) for v in (points, self.camera.rays(edges)))
        inside = (angles >= limits[:2].diagonal()) & (angles <= limits[2:].diagonal())
        return np.asarray(inside.all(axis=1))


class _Frame(NamedTuple):
    index: int  # type: ignore[assignment]
    eye: Array
    targets: list[TruePosition]
    estimates: list[Estimate]


class PositionScores:
    """Takes each frame's objects, and scores them at the end."""

    def __init__(self, max_range: float) -> None:
        self._max_range, self._frames = max_range, list[_Frame]()
        self._nearest = math.inf

    def add(
        self,
        index: int,
        targets: Sequence[TruePosition],
        estimates: Sequence[Estimate],
        outlooks: Sequence[Outlook],
    ) -> None:
        """Note a frame without what no camera sees. Ranges are from the first of the `outlooks`."""
        eye = outlooks[0].viewpoint.pose[:2, 3]

        def in_view(places: Array) -> NDArray[np.bool_]:
            near = np.hypot(*(places - eye).T) <= self._max_range
            return np.asarray(near & np.any([one.shows(places) for one in outlooks], axis=0))

        counted, judged = in_view(_places(targets)), in_view(_places(estimates))
        for target, estimate in mot.best_pairs(_similarity(targets, estimates, eye)):
            judged[estimate] = counted[target]
        kept = (
            list(itertools.compress(targets, counted)),
            list(itertools.compress(estimates, judged)),
        )
        self._frames.append(_Frame(index, eye, *kept))
        self._nearest = np.hypot(*(_places(targets) - eye).T).min(initial=self._nearest)
        dropped.count(int(np.sum(~counted)), _UNSEEN, routine=True)

    def summary(self) -> Json:
        """Return the scores, the errors by range, and each target's course over time."""
        frames = self._frames
        if not (wanted := sum(len(frame.targets) for frame in frames)):
            raise InputError(
                f"no true position is in view within {self._max_range:g} m (the nearest is "
                f"{self._nearest:.0f} m from the camera); give them in the frame of the positions "
                "that `track` writes, or raise --truth-max-range"
            )
        meetings = [
            mot.Meeting(
                [t.target for t in true], [e.id for e in ours], _similarity(true, ours, eye)
            )
            for _, eye, true, ours in frames
        ]
        scores, pairs = mot.score(meetings)
        errors, matched = list[tuple[float, ...]](), []
        for (index, eye, true, ours), meeting, own in zip(frames, meetings, pairs, strict=True):
            found = {true[t]: _errors(true[t], ours[e], eye) for t, e in own}
            faults = [
                f"misplaces {name_of(one.target, one.kind)} by over {_MISPLACED:.0%} of its range"
                for one, (far, metres, *_) in found.items()
                if metres > _MISPLACED * far
            ]
            errors += found.values()
            matched.append(Matched(index, meeting, own, faults))
        table, listed = np.reshape(errors, (-1, 4)), sum(len(frame.estimates) for frame in frames)
        if len(table) < min(wanted, listed) / 2:
            _LOG.warning(
                "only %d of %d true positions have an object near them, and the errors are of "
                "those alone; check that both are in one frame, and the camera's height and pitch",
                *(len(table), wanted),
            )
        ranges = np.concatenate([np.hypot(*(_places(f.targets) - f.eye).T) for f in frames])
        kinds: dict[Hashable, str] = {t.target: t.kind for frame in frames for t in frame.targets}
        return {
            **_scores(table, wanted),
            "unmatched": 1 - len(table) / listed if listed else None,
            "switches": scores.switches,
            "by_range": [
                {"from": near, "to": min(far, self._max_range), "positions": count}
                | _scores(table[(table[:, 0] >= near) & (table[:, 0] < far)], count)
                for near, far in itertools.pairwise(_BANDS)
                if (count := int(np.sum((ranges >= near) & (ranges < far))))
            ],
            **over_time(matched, kinds),
        }


def _places(items: Sequence[TruePosition] | Sequence[Estimate]) -> Array:
    return np.reshape([(item.x, item.y) for item in items], (-1, 2))


def _similarity(
    targets: Sequence[TruePosition], estimates: Sequence[Estimate], eye: Array
) -> Array:
    """Return what takes the place of the IoU: 1 on a target, and `mot.MATCH` at its gate."""
    true, ours = ((_places(items) - eye) @ (1, 1j) for items in (targets, estimates))
    miss = (ours - true[:, None]) * np.exp(-1j * np.angle(true))[:, None]
    along = miss.real / (_GATE + _GATE_ALONG * np.abs(true))[:, None]
    return np.asarray(np.fmax(1 - (1 - mot.MATCH) * np.hypot(along, miss.imag / _GATE), 0.0))


def _errors(true: TruePosition, ours: Estimate, eye: Array) -> tuple[float, ...]:
    """Return the range, the errors of place and velocity, and 1 if the ellipse holds the truth."""
    x, y = ours.x - true.x, ours.y - true.y
    determinant = ours.var_x * ours.var_y - ours.cov_xy**2
    scaled = x * x * ours.var_y - 2 * x * y * ours.cov_xy + y * y * ours.var_x
    return (
        max(math.dist((true.x, true.y), eye), 1.0),
        math.hypot(x, y),
        math.hypot(ours.vx - true.vx, ours.vy - true.vy),
        float(scaled <= ELLIPSE_95 * determinant) if determinant > 0 else math.nan,
    )


def _scores(errors: Array, wanted: int) -> Json:
    far, metres, velocity, inside = errors.T

    def percentile(values: Array, rank: int) -> float | None:
        return float(np.nanpercentile(values, rank)) if np.isfinite(values).any() else None

    return {
        "recall": len(errors) / wanted,
        "error": percentile(metres, 50),
        "error_90": percentile(metres, 90),
        "relative_error": percentile(metres / far, 50),
        "relative_error_90": percentile(metres / far, 90),
        "velocity_error": percentile(velocity, 50),
        "in_ellipse": float(np.nanmean(inside)) if np.isfinite(inside).any() else None,
    }
