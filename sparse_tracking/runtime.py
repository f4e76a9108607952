"""Where and when JAX functions are compiled."""

import contextlib
import functools
import os
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

from sparse_tracking import compile_cache
from sparse_tracking.errors import InputError

DEVICES = ("cpu", "gpu")

# The steps are so small that waking a thread pool costs more than it saves, and a robot has
# other work for its cores.
# Fast math lets sums be reordered and so vectorised; NaN and infinity keep their meaning.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_enable_fast_math": True,
    "xla_cpu_fast_math_honor_nans": True,
    "xla_cpu_fast_math_honor_infs": True,
}


def compile_for(
    device: str, function: Callable[..., Any], *examples: Any, name: str = ""
) -> Callable[..., Any]:
    """Compile `function` now, for arguments shaped like `examples`.

    `examples` are pytrees of arrays or of `jax.ShapeDtypeStruct`. The result never traces
    again: it refuses arguments of any other shape or type.

    JAX's cache saves compiling, but not tracing, which takes seconds. To save that too, give a
    `name` that tells apart all that the function depends on beside this package's code.
    """
    options = _CPU_OPTIONS if device == "cpu" else None
    placement = jax.sharding.SingleDeviceSharding(find_device(device))

    def build(afresh: bool = False) -> jax.stages.Compiled:
        renamed = _under_new_name(function) if afresh else function
        jitted = jax.jit(renamed, in_shardings=placement, out_shardings=placement)
        return jitted.lower(*examples).compile(compiler_options=options)

    return compile_cache.stored(name, build) if name and device == "cpu" else build()


def _under_new_name(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return `function` under a name that JAX's cache has not seen."""

    def renamed(*arguments: Any) -> Any:
        return function(*arguments)

    renamed.__name__ = f"step_{uuid.uuid4().hex}"
    return renamed


@functools.cache
def find_device(name: str) -> Any:
    """Return the first JAX device of the kind `name`, one of `DEVICES`."""
    # Both are read when JAX starts its backends. Without them it takes most of a GPU's memory at
    # once, and keeps a spinning thread on every core.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    os.environ.setdefault("PJRT_NPROC", "1")
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    _keep_compilations()
    try:
        return jax.devices(name)[0]
    except RuntimeError as error:
        raise InputError(
            f"device {name!r} is not available to JAX ({error}); "
            "install a JAX build for it, or set device to 'cpu'"
        ) from error


def _keep_compilations() -> None:
    """Turn on JAX's persistent cache, unless the program has chosen a folder of its own."""
    if jax.config.jax_compilation_cache_dir is None:  # type: ignore[attr-defined]
        # With no home folder, or a read-only one, every start compiles.
        with contextlib.suppress(OSError, RuntimeError):
            root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
            folder = root / "sparse_tracking" / "jax"
            folder.mkdir(parents=True, exist_ok=True)
            jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
