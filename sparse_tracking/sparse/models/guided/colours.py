"""How typical of the target each colour or grey level is.

A histogram knows nothing of shape, so it holds on where a body bends or blurs (Bertinetto,
Valmadre, Golodetz, Miksik and Torr, "Staple: Complementary Learners for Real-Time Tracking").
Lengths are in the pixels of the half-size window, from its centre.
"""

import jax
import jax.numpy as jnp
import numpy as np

_LEVELS = 16  # Bins of grey. Tuned on SOT.
_LEVELS_A_DEVIATION = 2.5  # So they span 3.2 of the window's deviations each way. Tuned on SOT.
_HUES = 7  # Bins of each hue; odd, so that grey lies in the middle of one. Tuned on SOT.
_SURROUNDINGS = (1.05, 2.5)  # They lie between these multiples of the box. Tuned on SOT.
_UNSEEN = 1e-5  # Added to each bin's share, so that an unseen colour is neutral. Chosen.


def bins_of(planes: jax.Array) -> jax.Array:
    """Return each pixel's bin, from the `(3, side, side)` planes of a window."""
    level = _bin(_LEVELS_A_DEVIATION * planes[0], _LEVELS)
    red, blue = (_bin(jnp.tanh(2 * plane) * _HUES / 2, _HUES) for plane in planes[1:])
    return (level * _HUES + red) * _HUES + blue


def histograms(bins: jax.Array, place: jax.Array, size: jax.Array) -> jax.Array:
    """Return `(bins, 2)`: the shares of each bin in the target and in its surroundings."""
    across, down = (jnp.abs(_places(len(bins)) - place[i]) * 2 / size[i] for i in (0, 1))
    reach = jnp.maximum(across[None], down[:, None]).ravel()
    around = ((reach > _SURROUNDINGS[0]) & (reach < _SURROUNDINGS[1])).astype(jnp.float32)
    weights = jnp.stack([jnp.maximum(1 - reach**2, 0), around], axis=1)
    counts = jnp.zeros((_LEVELS * _HUES**2, 2), jnp.float32).at[bins.ravel()].add(weights)
    return counts / (counts.sum(axis=0, keepdims=True) + 1e-6)


def respond(learned: jax.Array, bins: jax.Array, size: jax.Array) -> jax.Array:
    """Return the mean probability of being target in a box at each of the response's places."""
    probability = ((learned[:, 0] + _UNSEEN) / (learned.sum(axis=1) + 2 * _UNSEEN))[bins]
    shifts = np.arange(len(bins) - 2, dtype=np.float32) - (len(bins) - 2) / 2
    distances = np.abs(shifts[:, None] - _places(len(bins)))
    across, down = (jnp.clip(side / 2 + 0.5 - distances, 0, 1) / side for side in size)
    return down @ probability @ across.T


def _places(side: int) -> np.ndarray:
    return np.arange(side, dtype=np.float32) - (side - 1) / 2


def _bin(values: jax.Array, count: int) -> jax.Array:
    return jnp.clip(values + count / 2, 0, count - 1).astype(jnp.int32)
