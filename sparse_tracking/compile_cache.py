"""Compiled functions, kept between runs and trusted as far as JAX's own cache is.

That cache needs a function traced before it can look it up, and is a setting of the whole process.
"""

import ast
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
from sparse_tracking.io.files import cache_folder, written_whole

_DIGEST_BYTES = 32
_PACKAGE = Path(__file__).parent


def jax_folder() -> str:
    """Return where the process keeps JAX's own cache; nothing if it keeps none."""
    return str(jax.config.values["jax_compilation_cache_dir"] or "")


def find_folder() -> Path | None:
    """Return the folder of JAX's cache, or else the user's; None if nothing is to be kept."""
    if "://" in jax_folder() or not jax.config.values["jax_enable_compilation_cache"]:
        return None
    try:
        folder = Path(jax_folder() or cache_folder() / "jax")
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):  # With no home folder to write in, every start compiles.
        return None
    return folder


def stored(name: str, build: Callable[[bool], jax.stages.Compiled]) -> jax.stages.Compiled:
    """Return the CPU executable that was kept under `name`; or build it, and keep it if we can.

    `build(True)` must compile afresh. An executable that JAX has read from its own cache loses
    its machine code when it is serialised again, and fails only when it is called.
    """
    folder = find_folder()
    if folder is None:
        return build(False)
    facts = (name, _surroundings(), jax.config.values["jax_enable_x64"], os.getenv("XLA_FLAGS"))
    path = Path(folder, f"sparse_tracking-{hashlib.sha256(ascii(facts).encode()).hexdigest()}")
    # Whatever is wrong with the file, building is the remedy.
    with contextlib.suppress(Exception):
        return _load(path.read_bytes())
    if not os.access(folder, os.W_OK):
        return build(False)
    compiled = build(bool(jax_folder()))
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
def source_digest(module: str) -> str:
    """Return a digest of one of our modules and all of ours that it imports, however indirectly."""
    sources: dict[str, bytes] = {}
    waiting = [module]
    while waiting:
        package, *parts = (name := waiting.pop()).split(".")
        stem = _PACKAGE.joinpath(*parts)
        paths = [path for path in (stem.with_suffix(".py"), stem / "__init__.py") if path.is_file()]
        if package != _PACKAGE.name or name in sources or not parts or not paths:
            continue
        sources[name] = paths[0].read_bytes()
        for node in ast.parse(sources[name]).body:
            if isinstance(node, ast.Import):
                waiting += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                waiting += [f"{node.module}", *(f"{node.module}.{a.name}" for a in node.names)]
    return hashlib.sha256(b"".join(sources[name] for name in sorted(sources))).hexdigest()


@functools.cache
def _surroundings() -> tuple[str, ...]:
    """Return what an executable is good for: these libraries and this processor."""
    processor = [platform.node()]
    with contextlib.suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = sorted({line for line in lines if line.startswith(("flags", "Features"))})
    versions = sys.version, jax.__version__, jaxlib.__version__, np.__version__
    return *versions, platform.machine(), *processor
