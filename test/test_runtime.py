import os
import subprocess
import sys

import jax
import numpy as np
import pytest

from sparse_tracking import InputError, Tracker, compile_cache
from sparse_tracking.runtime import compile_for

IMPORT_ALL = """
import jax
events = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
from sparse_tracking import Tracker
assert not events and not jax.live_arrays(), events
"""
START = """
import jax
jax.monitoring.register_event_listener(lambda event, **_: print(event))
from sparse_tracking import Tracker, runtime
runtime.claim_process()
Tracker("ps_l1")
"""
GUEST = """
import os, cv2, jax, numpy as np
from sparse_tracking import runtime
jax.devices()
before = dict(os.environ), dict(jax.config.values)
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: "backend_compile" in event and print("compiled")
)
print(runtime.compile_for("cpu", lambda x: x * np.float32({factor}), np.float32(0))(np.float32(1)))
assert before == (dict(os.environ), dict(jax.config.values))
"""
DEFAULT_START = """
import os, cv2, jax, numpy as np
jax.devices()
before = dict(os.environ), dict(jax.config.values)
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: "backend_compile" in event and print(event)
)
from sparse_tracking import Tracker
frame, tracker = np.random.default_rng(0).random((90, 90)), Tracker()
tracker.init(frame, (30, 30, 20, 20))
print([tracker.update(np.roll(frame, shift)).box for shift in (1, 2)])
assert before == (dict(os.environ), dict(jax.config.values))
"""


def python(code, **variables):
    return subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | variables
    ).decode()


def test_nothing_is_computed_at_import():
    assert python(IMPORT_ALL) == ""


def test_a_second_start_compiles_nothing(tmp_path):
    first, second = (python(START, XDG_CACHE_HOME=str(tmp_path)) for _ in range(2))
    assert "cache_misses" in first
    assert "cache_hits" in second and "cache_misses" not in second


def test_the_default_model_is_loaded_whole_unless_its_store_is_damaged(tmp_path):
    def start():
        *events, box = python(DEFAULT_START, XDG_CACHE_HOME=str(tmp_path)).splitlines()
        return len(events), box

    builds, box = start()
    assert builds > 0 and start() == (0, box)
    for path in tmp_path.rglob("sparse_tracking-*"):
        path.write_bytes(path.read_bytes()[:-100])
    assert start() == (builds, box)
    assert start() == (0, box)


def test_a_guest_keeps_what_it_compiles_and_leaves_its_hosts_settings_alone(tmp_path):
    outputs = [python(GUEST.format(factor=f), XDG_CACHE_HOME=str(tmp_path)) for f in (2, 2, 3)]
    # An older JAX reports the attempt with an option that it refuses as a compilation too.
    assert [list(dict.fromkeys(output.split())) for output in outputs] == [
        ["compiled", "2.0"],
        ["2.0"],
        ["compiled", "3.0"],
    ]


def test_only_imported_code_decides_whether_to_compile_again(tmp_path, monkeypatch):
    package = tmp_path / "ours"
    package.mkdir()
    monkeypatch.setattr(compile_cache, "_PACKAGE", package)
    (package / "step.py").write_text("import numpy\nfrom ours import part")
    (package / "part.py").write_text("from ours.constants import RATE")

    def digest_after(name, text):
        (package / name).write_text(text)
        return compile_cache.source_digest.__wrapped__("ours.step")

    first = digest_after("constants.py", "RATE = 1")
    assert digest_after("other.py", "RATE = 2") == first
    assert digest_after("constants.py", "RATE = 2") != first


def test_functions_that_differ_only_in_an_unused_argument_are_kept_apart(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    for length in (2, 3):
        given = np.float32(1), np.ones(length, np.float32)
        assert compile_for("cpu", lambda x, _: x + 1, *given)(*given) == 2


def test_a_compiled_function_refuses_another_shape():
    double = compile_for("cpu", lambda x: 2 * x, np.ones(3, np.float32))
    assert double(np.arange(3, dtype=np.float32)).tolist() == [0, 2, 4]
    with pytest.raises(TypeError):
        double(np.ones(4, np.float32))


def test_a_missing_gpu_is_explained():
    if jax.default_backend() == "gpu":
        pytest.skip("there is a GPU")
    with pytest.raises(InputError, match="set device to 'cpu'"):
        Tracker(settings={"device": "gpu"})


def test_our_executables_take_one_thread_and_no_more_of_a_gpu_than_they_need():
    code = "import os; from sparse_tracking import runtime; runtime.claim_process(); "
    code += "print(os.environ['XLA_PYTHON_CLIENT_PREALLOCATE'], os.environ['PJRT_NPROC'])"
    assert python(code).split() == ["false", "1"]
