"""YOLOX's operators in JAX, on one picture `(rows, columns, channels)`.

XLA's own depthwise convolution and the gradient of its pooling are scalar loops on a CPU. The
forms here vectorise over the channels.
"""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def convolution(x: Array, kernel: Array, stride: int) -> Array:
    """Convolve with a kernel `(rows, columns, inputs, outputs)`, padded by half of its side."""
    side = kernel.shape[0]
    if side == 1 and stride == 1:
        return (x.reshape(-1, x.shape[2]) @ kernel[0, 0]).reshape(*x.shape[:2], -1)
    padding, layout = [(side // 2,) * 2] * 2, ("NHWC", "HWIO", "NHWC")
    return lax.conv_general_dilated(
        x[None], kernel, (stride, stride), padding, dimension_numbers=layout
    )[0]


def depthwise(x: Array, kernel: Array, stride: int) -> Array:
    """Convolve each channel with its own kernel `(rows, columns, 1, channels)`."""
    half, (rows, columns, channels) = kernel.shape[0] // 2, x.shape

    def forward(x: Array, kernel: Array) -> tuple[Array, tuple[Array, Array]]:
        return _shifted_products(x, kernel, [(half, half, 0)] * 2, stride), (x, kernel)

    def backward(kept: tuple[Array, Array], gradient: Array) -> tuple[Array, Array]:
        x, kernel = kept
        padded = lax.optimization_barrier(jnp.pad(x, ((half, half), (half, half), (0, 0))))
        products = [
            padded[i : i + rows : stride, j : j + columns : stride] * gradient
            for i, j in np.ndindex(kernel.shape[:2])
        ]
        # XLA's sum over cells is a scalar loop, and its product with a row of ones is not.
        ones = jnp.ones((1, gradient.size // channels), jnp.float32)
        sums = [ones @ lax.optimization_barrier(one.reshape(-1, channels)) for one in products]
        padding = [(half, half + (side - 1) % stride, stride - 1) for side in (rows, columns)]
        of_x = _shifted_products(gradient, kernel[::-1, ::-1], padding, 1)
        return of_x, jnp.stack(sums).reshape(kernel.shape)

    function = jax.custom_vjp(lambda x, kernel: forward(x, kernel)[0])
    function.defvjp(forward, backward)
    return function(x, kernel)  # type: ignore[no-any-return]


def _shifted_products(
    x: Array, kernel: Array, padding: Sequence[tuple[int, int, int]], stride: int
) -> Array:
    # Without the barrier XLA computes the input, and tests for the border, once for each product.
    padded = lax.optimization_barrier(lax.pad(x, 0.0, [*padding, (0, 0, 0)]))
    side = kernel.shape[0]
    rows, columns = (length - side + 1 for length in padded.shape[:2])
    products = [
        lax.slice(padded, (i, j, 0), (i + rows, j + columns, x.shape[2]), (stride, stride, 1))
        * kernel[None, i, j]
        for i, j in np.ndindex(side, side)
    ]
    return functools.reduce(jnp.add, products)


@jax.custom_vjp
def silu(x: Array) -> Array:
    """Return `x * sigmoid(x)`. Only `x` is kept for the gradient, as memory is the bottleneck."""
    return x * _sigmoid(x)


def _sigmoid(x: Array) -> Array:
    return 0.5 + 0.5 * jnp.tanh(0.5 * x)


def _silu_gradient(x: Array, gradient: Array) -> tuple[Array]:
    gate = _sigmoid(x)
    return (gradient * gate * (1 + x * (1 - gate)),)


silu.defvjp(lambda x: (x * _sigmoid(x), x), _silu_gradient)


def max_pool(x: Array, side: int) -> Array:
    """Return the maximum in the window around each cell. It suits only a coarse grid."""
    for _ in range(2):
        cells = np.arange(x.shape[0])
        within = np.abs(cells[:, None] - cells) <= side // 2
        x = jnp.where(within[:, :, None, None], x, -jnp.inf).max(axis=1).transpose(1, 0, 2)
    return x


def doubled(x: Array) -> Array:
    """Return the picture at twice the size, by the nearest neighbour."""
    rows, columns, channels = x.shape
    spread = jnp.broadcast_to(x[:, None, :, None], (rows, 2, columns, 2, channels))
    return spread.reshape(2 * rows, 2 * columns, channels)
