"""How a frame's values relate to the background's: the camera's gain, offset and noise."""

import math
from typing import NamedTuple

import numpy as np

from sparse_tracking.imaging.flow import median
from sparse_tracking.imaging.images import Floats

_BINS = 8
_LARGEST_GAIN = 16.0


class Tone(NamedTuple):
    """A frame is `gain * background + offset`, but for noise and targets.

    Attributes:
        gain: See above.
        offset: See above.
        noise: The frame's deviation from that, in the background's units.
        contrast: The background's own mean deviation.
        usual_noise: The running mean of `noise`; infinite before there is one.
        jumped: Whether gain and offset have just changed by more than the noise.
    """

    gain: float = 1.0
    offset: float = 0.0
    noise: float = 0.0
    contrast: float = 0.0
    usual_noise: float = math.inf
    jumped: bool = False


def fit_tone(last: Tone, seen: Floats, expected: Floats) -> Tone | None:
    """Fit samples of a frame to the background's; None if it is a picture of something else.

    The line is Theil and Sen's through the medians of a few bins, so targets do not bend it.
    """
    count = len(seen) // _BINS
    if count < 2:
        return last
    order = np.argsort(expected)[: count * _BINS].reshape(_BINS, count)
    inputs = expected[order[:, count // 2]].astype(float)
    outputs = np.sort(seen[order], axis=1)[:, count // 2].astype(float)
    run, rise = inputs[:, None] - inputs, outputs[:, None] - outputs
    # Where the background is flat, its bins differ by noise alone and tell nothing of the gain.
    telling = run > max(4 * last.usual_noise, 0.2 * (inputs[-1] - inputs[0]))
    if not last.usual_noise:
        # A rendered plain ground differs only by the traces that targets have left in the mean.
        telling &= rise != 0
    gain = median(rise[telling] / run[telling]) if telling.sum() >= _BINS - 1 else last.gain
    if not 1 / _LARGEST_GAIN < gain < _LARGEST_GAIN:
        return None
    offset = median(outputs - gain * inputs)
    noise = 1.48 * median(np.abs((seen - np.float32(offset)) / np.float32(gain) - expected))
    contrast = float(np.abs(inputs - inputs[_BINS // 2]).mean())
    if noise > max(6 * last.usual_noise, 0.3 * contrast):
        return None
    usual = noise if math.isinf(last.usual_noise) else 0.9 * last.usual_noise + 0.1 * noise
    moved = np.abs((gain - last.gain) * inputs + offset - last.offset).max()
    return Tone(gain, offset, noise, contrast, usual, bool(moved > 3 * gain * usual))
