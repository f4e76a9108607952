"""What in the window moves differently from the background.

The proposal takes this as one more feature. Where the target has been moving against its
background, the filter learns to prefer places that move, and so lets go of a post or a hedge that
was in the box. Where it has not, the feature gets no weight.
"""

import jax
import jax.numpy as jnp
import numpy as np

from sparse_tracking.imaging.gradients import differences, pool
from sparse_tracking.sparse.models.guided.grids import sample, subpixel_peak

# A change counts as motion once it exceeds the sum of three allowances.
_NOISE = 0.12  # For the sensor, as a share of the window's deviation. Tuned on SOT.
_EDGE_SLACK = 0.5  # For an error of so many pixels in the background's motion. Tuned on SOT.
_CLUTTER_SLACK = 1.5  # For parallax: so many times the window's mean change. Tuned on SOT.

_FIT_ROUNDS = 2  # Of reweighted least squares, towards the least absolute error. Tuned on SOT.
_FIT_FLOOR = 0.03  # Errors under this weigh alike in that fit. Tuned on SOT.


def independent_motion(before: jax.Array, now: jax.Array, size: jax.Array) -> jax.Array:
    """Return a `(cells, cells)` map of zero mean, high where the background's motion does not fit.

    Args:
        before: The last frame's window, `2 * cells + 2` pixels a side.
        now: This frame's.
        size: The target's width and height in those pixels.
    """
    side = len(now) - 2
    places = np.arange(side, dtype=np.float32) + 1.5
    across, down = (places + shift for shift in _shift(before[1:-1, 1:-1], now[1:-1, 1:-1]))
    rows, columns = (jnp.abs(at - len(now) / 2) < (side + 1) / 2 for at in (down, across))
    known = jnp.outer(rows, columns)
    change = (sample(before, across, down).T - now[1:-1, 1:-1]).ravel()

    # What is left of the background's motion is small and affine; gain and offset may change too.
    slope_x, slope_y = (difference / 2 for difference in differences(now))
    x, y = np.meshgrid(*[np.linspace(-1, 1, side, dtype=np.float32)] * 2)
    warps = [slope * factor for slope in (slope_x, slope_y) for factor in (1, x, y)]
    causes = jnp.stack([*warps, now[1:-1, 1:-1], jnp.ones_like(x)]).reshape(8, -1)
    outside = (np.abs(x) * side > size[0]) | (np.abs(y) * side > size[1])
    background = (known & outside).ravel().astype(jnp.float32)
    # Every third pixel is enough to fit eight numbers.
    few, wanted, fit = causes[:, ::3], change[::3], jnp.zeros(8, jnp.float32)
    for _ in range(_FIT_ROUNDS):
        weighted = few * (3 * background[::3] / (jnp.abs(wanted - fit @ few) + _FIT_FLOOR))[None]
        fit = jnp.linalg.solve(weighted @ few.T + np.eye(8, dtype=np.float32), weighted @ wanted)
    rest = change - fit @ causes

    planes = [jnp.where(known, jnp.abs(rest).reshape(side, side), 0), jnp.hypot(slope_x, slope_y)]
    unexplained, edges = pool(jnp.pad(jnp.stack(planes), ((0, 0), (1, 1), (1, 1))), 2)
    slack = _NOISE + _EDGE_SLACK * edges + _CLUTTER_SLACK * unexplained.mean()
    moving = jnp.tanh(unexplained / slack)
    return moving - moving.mean()


def _shift(before: jax.Array, now: jax.Array) -> jax.Array:
    """Return `x, y` of where the content of `now` was in `before`, by phase correlation."""
    fade = np.sqrt(np.hanning(len(now) + 2)[1:-1]).astype(np.float32)
    first, second = jnp.fft.rfft2(jnp.stack([before, now]) * np.outer(fade, fade)[None])
    cross = first * second.conj()
    whitening = jax.lax.rsqrt(cross.real**2 + cross.imag**2 + 1e-6).astype(jnp.complex64)
    return subpixel_peak(jnp.fft.fftshift(jnp.fft.irfft2(cross * whitening))) - (len(now) + 1) / 2
