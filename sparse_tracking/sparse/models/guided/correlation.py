"""A correlation filter that is confined to the target's box.

Galoogahi, Fagg and Lucey, "Learning Background-Aware Correlation Filters for Visual Tracking".
A spectrum is the `rfft2` of `(channels, cells, cells)` features. Lengths are in cells, `x` first.
"""

import jax
import jax.numpy as jnp
import numpy as np

_PEAK_WIDTH = 0.076  # The wanted response's sigma, in sizes of the target. Tuned on SOT.
_COUPLINGS = (0.4, 4.0)  # ADMM's penalty by round. From Galoogahi et al.: it grows tenfold.
_SUPPORT = 1.05  # The filter covers so many times the box, to see the outline. Tuned on SOT.


def spectrum_of(features: jax.Array) -> jax.Array:
    """Return the spectrum of features, faded towards their border."""
    fade = np.hanning(features.shape[-1] + 2)[1:-1].astype(np.float32)
    return jnp.fft.rfft2(features * np.outer(fade, fade)[None])


def train(spectrum: jax.Array, size: jax.Array) -> jax.Array:
    """Return the filter that peaks on a centred target of `size` and is zero outside it.

    Each round of ADMM solves every frequency by the Sherman-Morrison formula, then cuts the
    filter to the box. The filter is scaled so that its agreement with `spectrum` is 1.
    """
    cells = spectrum.shape[1]
    lags = np.fft.fftfreq(cells, 1 / cells).astype(np.float32) ** 2
    spread = 2 * _PEAK_WIDTH**2 * size[0] * size[1]
    wanted = jnp.fft.rfft2(jnp.exp(-np.add.outer(lags, lags) / spread))
    distances = np.abs(np.arange(cells, dtype=np.float32) - (cells - 1) / 2)
    across, down = (jnp.clip(_SUPPORT * side / 2 + 0.5 - distances, 0, 1) for side in size)
    inside = jnp.outer(down, across)
    power = _channel_sum(spectrum * spectrum.conj())
    confined = dual = jnp.zeros_like(spectrum)
    for share in _COUPLINGS:
        coupling = share * cells**2
        start = confined - dual * (1 / coupling)
        missing = (wanted - _channel_sum(spectrum.conj() * start)) / (power + coupling)
        free = start + spectrum * missing[None]
        confined = jnp.fft.rfft2(inside[None] * jnp.fft.irfft2(free + dual * (1 / coupling)))
        dual += coupling * (free - confined)
    peak = agreement(correlate(confined, spectrum))
    return confined * (1 / jnp.maximum(peak, 1e-6)).astype(jnp.complex64)


def correlate(trained: jax.Array, spectrum: jax.Array) -> jax.Array:
    """Return the spectrum of the filter's response, as one channel."""
    return _channel_sum(trained.conj() * spectrum)[None]


def respond(correlated: jax.Array) -> jax.Array:
    """Return the `(2 * cells, 2 * cells)` response, with no displacement at `[cells, cells]`."""
    cells = correlated.shape[1]
    shifts = np.arange(-cells, cells) / 2
    down = np.exp(2j * np.pi * np.outer(shifts, np.fft.fftfreq(cells)))
    across = (
        np.exp(2j * np.pi * np.outer(np.fft.rfftfreq(cells), shifts)) * _repeats(cells)[:, None]
    )
    # In real numbers, since XLA's complex products are slow.
    left = np.hstack([down.real, down.imag]).astype(np.float32)
    right = np.vstack([across.real, -across.imag]).astype(np.float32)
    real, imaginary = correlated[0].real, correlated[0].imag
    return jnp.matmul(left, jnp.block([[real, imaginary], [-imaginary, real]]) @ right)


def agreement(correlated: jax.Array) -> jax.Array:
    """Return the response at no displacement."""
    return (correlated[0].real @ _repeats(correlated.shape[1])).sum()


def centred(spectrum: jax.Array, place: jax.Array) -> jax.Array:
    """Return the spectrum of the features moved so that `place` comes to their centre."""
    cells = spectrum.shape[1]
    across = 2 * np.pi * np.fft.rfftfreq(cells).astype(np.float32) * place[0]
    down = 2 * np.pi * np.fft.fftfreq(cells).astype(np.float32) * place[1]
    rows, columns = (jax.lax.complex(jnp.cos(angle), jnp.sin(angle)) for angle in (down, across))
    return spectrum * jnp.outer(rows, columns)[None]


def _channel_sum(spectrum: jax.Array) -> jax.Array:
    return spectrum.sum(axis=0)


def _repeats(cells: int) -> np.ndarray:
    """Return each column's weight in the inverse transform: `rfft2` omits the mirror images."""
    return (np.where(np.fft.rfftfreq(cells) % 0.5, 2, 1) / cells**2).astype(np.float32)
