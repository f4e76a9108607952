"""Draw Mei and Ling's figure: under occlusion, the trivial coefficients take up what is hidden.

Usage: python examples/occlusion_coefficients.py [FIGURE.png]
"""

import sys

import cv2
import numpy as np

from sparse_tracking import Tracker
from sparse_tracking.scene.world import demo_scene


def row(explanation):
    """Return the patch, its reconstruction, and a bar for each coefficient: target ones in red."""
    trivial = explanation.trivial.ravel()
    values = np.concatenate([explanation.coefficients, trivial.clip(0), (-trivial).clip(0)])
    plot = np.full((160, 2 * len(values) + 20, 3), 255, np.uint8)
    for number, value in enumerate(values):
        colour = (0, 0, 220) if number < len(explanation.coefficients) else (160, 80, 0)
        cv2.line(plot, (10 + 2 * number, 150), (10 + 2 * number, round(150 - 280 * value)), colour)
    pictures = (
        cv2.resize(cv2.normalize(picture, None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U), (200, 160))
        for picture in (explanation.patch, explanation.reconstruction)
    )
    return np.hstack([*(np.dstack([picture] * 3) for picture in pictures), plot])


scene = demo_scene()
frame, box = scene.image(150), next(t.box for t in scene.truth(150) if t.label == "van")
tracker = Tracker("l1", settings={"preset": "paper", "l1.template_norm": 1.0})
tracker.init(frame, box)

x, y, w, h = map(round, box)
hidden = frame.copy()
hidden[y : y + h, x + 3 * w // 4 : x + w] = frame[y : y + h, x : x + w].max()
rows = [tracker.explain(image) for image in (frame, hidden)]
cv2.imwrite(sys.argv[1] if sys.argv[1:] else "coefficients.png", np.vstack([*map(row, rows)]))
for name, explanation in zip(("in plain view", "partly hidden"), rows, strict=True):
    print(f"{name}: the trivial coefficients sum to {np.abs(explanation.trivial).sum():.2f}")
