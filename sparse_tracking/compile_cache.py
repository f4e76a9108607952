"""Compiled functions, kept between runs beside JAX's own cache and trusted as far as it is."""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import sys
from collections.abc import Callable
from pathlib import Path

import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

from sparse_tracking.errors import InputError
from sparse_tracking.files import written_whole

_DIGEST_BYTES = 32


def stored(name: str, build: Callable[[bool], jax.stages.Compiled]) -> jax.stages.Compiled:
    """Return the CPU executable that was kept under `name`; or build it, and keep it if we can.

    `build(True)` must compile afresh. An executable that JAX has read from its own cache loses
    its machine code when it is serialised again, and fails only when it is called.
    """
    folder = jax.config.values["jax_compilation_cache_dir"]
    if not folder or "://" in folder or not jax.config.values["jax_enable_compilation_cache"]:
        return build(False)
    facts = (name, _surroundings(), jax.config.values["jax_enable_x64"], os.getenv("XLA_FLAGS"))
    path = Path(folder, f"sparse_tracking-{hashlib.sha256(ascii(facts).encode()).hexdigest()}")
    # Whatever is wrong with the file, building is the remedy.
    with contextlib.suppress(Exception):
        return _load(path.read_bytes())
    if not os.access(folder, os.W_OK):
        return build(False)
    compiled = build(True)
    with contextlib.suppress(InputError, OSError, RuntimeError, ValueError):
        content = pickle.dumps(serialize_executable.serialize(compiled))
        with written_whole(path) as scratch:
            scratch.write_bytes(hashlib.sha256(content).digest() + content)
    return compiled


def _load(data: bytes) -> jax.stages.Compiled:
    digest, content = data[:_DIGEST_BYTES], data[_DIGEST_BYTES:]
    if hashlib.sha256(content).digest() != digest:
        raise ValueError("the executable is damaged")
    # JAX finds LAPACK's routines when it lowers a call to one. An executable needs them found.
    jax.jit(jax.lax.linalg.lu).lower(np.eye(2, dtype=np.float32))
    code, inputs, outputs = pickle.loads(content)
    return serialize_executable.deserialize_and_load(
        code, inputs, outputs, backend="cpu", execution_devices=jax.devices("cpu")[:1]
    )


@functools.cache
def _surroundings() -> tuple[str, ...]:
    """Return what an executable is good for: this code, these libraries and this processor."""
    code = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        code.update(path.read_bytes())
    processor = [platform.node()]
    with contextlib.suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = sorted({line for line in lines if line.startswith(("flags", "Features"))})
    versions = sys.version, jax.__version__, jaxlib.__version__, np.__version__
    return code.hexdigest(), *versions, platform.machine(), *processor
