"""Reading a picture between its pixels, inside jit."""

import jax
import jax.numpy as jnp


def sample(picture: jax.Array, across: jax.Array, down: jax.Array) -> jax.Array:
    """Return `(len(across), len(down))` bilinear samples: the picture's part, transposed.

    Pixel `i` has its centre at `i + 0.5`, and the border is repeated. Blending whole rows twice,
    with a transposition between, is much faster than a gather of single pixels.
    """
    return _blend_rows(_blend_rows(picture, down).T, across)


def _blend_rows(picture: jax.Array, places: jax.Array) -> jax.Array:
    places = jnp.clip(places - 0.5, 0, len(picture) - 1.001)
    share = (places - jnp.floor(places))[:, None]
    first = places.astype(jnp.int32)
    above, below = (picture.at[row].get(mode="clip") for row in (first, first + 1))
    return above + share * (below - above)


def subpixel_peak(heights: jax.Array, allowed: jax.Array | None = None) -> jax.Array:
    """Return `x, y` of the highest point, refined by a parabola through its neighbours.

    Args:
        heights: `(rows, columns)`. The outermost are never chosen.
        allowed: The same shape, where the point may lie.
    """
    inner = (heights if allowed is None else jnp.where(allowed, heights, -1e6))[1:-1, 1:-1]
    # XLA's maximum is vectorised and its argmax is not, so the argmax gets one line at a time.
    row = inner.max(axis=1).argmax()
    column = jax.lax.dynamic_index_in_dim(inner, row, keepdims=False).argmax()
    near = jax.lax.dynamic_slice(heights, (row, column), (3, 3))
    before, top, after = jnp.stack([near[1], near[:, 1]], axis=1)
    shift = 0.5 * (after - before) / jnp.maximum(2 * top - before - after, 1e-9)
    return jnp.stack([column, row]).astype(jnp.float32) + 1.5 + jnp.clip(shift, -0.5, 0.5)
