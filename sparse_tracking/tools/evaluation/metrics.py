"""Scores of one target's boxes against the truth.

Boxes are `(frames, 4)`. A row of NaN in the truth says that the target is absent.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparse_tracking.errors import InputError
from sparse_tracking.imaging.boxes import intersection, overlap

OVERLAP_THRESHOLDS = tuple(step / 20 for step in range(21))
DISTANCE_THRESHOLDS = tuple(range(51))
PRECISION_RADIUS = 20


class Scores(NamedTuple):
    """How well a target was tracked. All but `long_term_f` count only frames where it is present.

    Attributes:
        auc: The mean of the success curve (Wu, Lim and Yang, "Online Object Tracking").
        precision: The share of frames whose centre is within 20 pixels of the true one.
        overlap: The mean intersection over union.
        centre_error: The mean distance between the centres, in pixels.
        f_score: The PS-L1 paper's: the harmonic mean of the precision and recall of the box's
            pixels, averaged over frames.
        long_term_f: Twice the summed overlap of the frames claimed as tracked, over the claimed
            plus the present frames.
    """

    auc: float
    precision: float
    overlap: float
    centre_error: float
    f_score: float
    long_term_f: float


def score(boxes: ArrayLike, truth: ArrayLike, claimed: ArrayLike | None = None) -> Scores:
    """Return every score. `claimed` marks the frames reported as tracked; all by default."""
    found, true = _where_present(boxes, truth)
    overlaps, errors = overlap(boxes, truth), centre_errors(found, true)
    claims = np.ones(len(overlaps), bool) if claimed is None else np.asarray(claimed, bool)
    areas = found[:, 2:].prod(axis=1) + true[:, 2:].prod(axis=1)
    return Scores(
        auc=float(success_curve(found, true).mean()),
        precision=float(np.mean(errors <= PRECISION_RADIUS)),
        overlap=float(overlap(found, true).mean()),
        centre_error=float(errors.mean()),
        f_score=float(np.nan_to_num(2 * intersection(found, true) / areas).mean()),
        long_term_f=float(2 * overlaps[claims].sum() / (claims.sum() + len(true))),
    )


def success_curve(boxes: ArrayLike, truth: ArrayLike) -> NDArray[np.float64]:
    """Return the share of frames whose overlap exceeds each of `OVERLAP_THRESHOLDS`."""
    # Rounding can take the overlap of equal boxes just above the last threshold.
    overlaps = np.minimum(overlap(*_where_present(boxes, truth)), 1.0)
    return np.array([np.mean(overlaps > threshold) for threshold in OVERLAP_THRESHOLDS])


def precision_curve(boxes: ArrayLike, truth: ArrayLike) -> NDArray[np.float64]:
    """Return the share of frames whose centre error is within each of `DISTANCE_THRESHOLDS`."""
    errors = centre_errors(*_where_present(boxes, truth))
    return np.array([np.mean(errors <= threshold) for threshold in DISTANCE_THRESHOLDS])


def centre_errors(boxes: ArrayLike, truth: ArrayLike) -> NDArray[np.float64]:
    """Return the distance between the centres in each frame; NaN where the target is absent."""
    difference = np.asarray(boxes, np.float64) - np.asarray(truth, np.float64)
    return np.asarray(np.linalg.norm(difference[:, :2] + difference[:, 2:] / 2, axis=1))


def _where_present(
    boxes: ArrayLike, truth: ArrayLike
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    found, true = np.asarray(boxes, np.float64), np.asarray(truth, np.float64)
    if found.shape != true.shape or true.shape[1:] != (4,):
        raise InputError(f"boxes {found.shape} and truth {true.shape} must both be (frames, 4)")
    present = np.isfinite(true).all(axis=1)
    if not present.any():
        raise InputError("the target is present in no frame of the truth")
    return found[present], true[present]
