"""Footage with many vehicles and its scoring, for the detection and many-target benchmarks."""

import cv2
import numpy as np

from sparse_tracking.imaging.boxes import Box, clipped, overlap, share_inside
from sparse_tracking.io.sources.opening import open_source
from sparse_tracking.tracking.multi.association import assign, table

SMALLEST_AREA = 200


def labelled_video(folder):
    """Yield each image with its true boxes, or with None before the first labelled frame."""
    rows = np.loadtxt(folder / "boxes.csv", delimiter=",", skiprows=1)
    rows[:, :3] -= 1
    for frame in open_source(folder / ("img" if (folder / "img").is_dir() else "video.mp4")):
        labelled = frame.index >= rows[0, 0]
        yield frame.image, rows[rows[:, 0] == frame.index, 1:] if labelled else None


def labelled_scene(scene, first=30):
    """Yield a generated scene as `labelled_video` does."""
    for frame in scene:
        boxes = table(truth.box for truth in scene.truth(frame.index))
        yield frame.image, boxes if frame.index >= first else None


def shaken(footage, seed=0):
    """Yield the footage through a smaller window that pans, shakes and rolls.

    The pan swings by a tenth of the width each way in about 8 s. The shake is 0.5% of the width
    and 0.3 degrees, drawn anew for each frame.
    """
    random = np.random.default_rng(seed)
    for index, (image, boxes) in enumerate(footage):
        size = np.array(image.shape[1::-1])
        window = np.rint(size * (0.8, 0.9)).astype(int)
        warp = cv2.getRotationMatrix2D((size / 2).tolist(), random.normal(0, 0.3), 1)
        swing = np.sin(index / np.array([40, 61])) - 1
        warp[:, 2] += (size - window) / 2 * swing + random.normal(0, 0.005 * size[0], 2)
        view = cv2.warpAffine(image, warp, window.tolist(), borderMode=cv2.BORDER_REFLECT)
        if boxes is not None:
            moved = [Box.around(*warp @ (*Box(*box).centre, 1), *box[2:]) for box in boxes]
            boxes = table(clipped(b, view.shape) for b in moved if share_inside(b, view.shape))
        yield view, boxes


class Tally:
    """Matches at an overlap of 0.5, with small boxes ignored on both sides."""

    def __init__(self):
        self.matched = self.found = self.true = 0

    def add(self, found, true):
        """Count one frame, unless it has no labels."""
        if true is not None:
            found, true = (b[b[:, 2] * b[:, 3] >= SMALLEST_AREA] for b in (table(found), true))
            self.matched += len(assign(overlap(found[:, None], true[None]), 0.5 - 1e-9))
            self.found += len(found)
            self.true += len(true)

    @property
    def f1(self):
        """The harmonic mean of precision and recall."""
        return 2 * self.matched / (self.found + self.true)

    def __str__(self):
        precision, recall = self.matched / max(self.found, 1), self.matched / self.true
        return f"F1 {self.f1:.3f} (precision {precision:.3f}, recall {recall:.3f})"
