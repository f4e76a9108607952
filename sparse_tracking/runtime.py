"""Where and when JAX functions are compiled."""

import contextlib
import functools
import os
import uuid
from collections.abc import Callable
from typing import Any

import cv2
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

# Newer releases of XLA need this too, or they hand each step to another thread. Older refuse it.
_IN_ORDER = {"xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"}


_USERS: list[int] = []
"""The id of the process that started JAX for us, once one has."""


def check_not_forked() -> None:
    """Refuse to go on in a forked child, where JAX would wait for threads that were not copied."""
    if _USERS and _USERS[0] != os.getpid():
        raise RuntimeError(
            "a tracker cannot run in a process that was forked after one was made; start it with "
            'multiprocessing.get_context("spawn")'
        )


def claim_process() -> None:
    """Set JAX and OpenCV up for a process whose main work is tracking, before JAX is first used.

    Our executables call this. A `Tracker` does not, since its host may have other uses for JAX.
    What the environment or the program has already chosen stays.
    """
    # Both are read when JAX starts its backends. Without them it takes most of a GPU's memory at
    # once, and keeps a spinning thread on every core.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    os.environ.setdefault("PJRT_NPROC", "1")
    if "OPENCV_FOR_THREADS_NUM" not in os.environ:
        cv2.setNumThreads(1)  # Its calls here are too short to gain from more.
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    if not compile_cache.jax_folder() and (folder := compile_cache.find_folder()):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)


def compile_for(
    device: str, function: Callable[..., Any], *examples: Any, name: str = ""
) -> Callable[..., Any]:
    """Compile `function` now, for arguments shaped like `examples`.

    `examples` are pytrees of arrays or of `jax.ShapeDtypeStruct`. The result never traces
    again: it refuses arguments of any other shape or type.

    A later process is spared the compiling, but not the tracing, which takes seconds. To save that
    too, give a `name` that tells apart all that the function depends on beside the code of its
    module and of those that it imports.
    """
    check_not_forked()
    _USERS[:] = [os.getpid()]
    options = _CPU_OPTIONS if device == "cpu" else None
    placement = jax.sharding.SingleDeviceSharding(find_device(device))

    @functools.cache
    def lower(afresh: bool) -> jax.stages.Lowered:
        renamed = _under_new_name(function) if afresh else function
        return jax.jit(renamed, in_shardings=placement, out_shardings=placement).lower(*examples)

    def build(afresh: bool) -> jax.stages.Compiled:
        if options:
            with contextlib.suppress(jax.errors.JaxRuntimeError):
                return lower(afresh).compile(compiler_options=options | _IN_ORDER)
        return lower(afresh).compile(compiler_options=options)

    if device != "cpu" or (not name and compile_cache.jax_folder()):
        return build(False)
    if name:
        module = getattr(function, "func", function).__module__
        code = name, compile_cache.source_digest(module)
    else:
        # The text leaves out arguments that are not used, but a call is checked against them.
        traced = lower(False)
        shapes = [(given.shape, given.dtype) for given in jax.tree.leaves(traced.args_info)]
        code = traced.as_text(), f"{traced.in_tree} {traced.out_tree} {shapes}"
    return compile_cache.stored(ascii((code, options, _IN_ORDER)), build)


def _under_new_name(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return `function` under a name that JAX's cache has not seen."""

    def renamed(*arguments: Any) -> Any:
        return function(*arguments)

    renamed.__name__ = f"step_{uuid.uuid4().hex}"
    return renamed


@functools.cache
def find_device(name: str) -> Any:
    """Return the first JAX device of the kind `name`, one of `DEVICES`."""
    try:
        return jax.devices(name)[0]
    except RuntimeError as error:
        raise InputError(
            f"device {name!r} is not available to JAX ({error}); "
            "install a JAX build for it, or set device to 'cpu'"
        ) from error
