"""ONNX Runtime's telemetry is off by the time it loads. No child gets as far as loading it."""

import os
import subprocess
import sys

import pytest

SPY = """
import os, sys
class Spy:
    def find_spec(self, name, *_):
        if name == "onnxruntime":
            print(os.environ.get("ORT_DISABLE_TELEMETRY"), flush=True)
            os._exit(0)
sys.meta_path.insert(0, Spy())
"""
OPENING = "from sparse_tracking.detection.network import open_network; open_network('any.onnx')"


@pytest.mark.parametrize(
    ("program", "given", "seen"),
    [
        (OPENING, None, "1"),
        (OPENING, "", "1"),
        (OPENING, "0", "0"),
        ("import sparse_tracking.detection.network.session", None, "1"),
    ],
)
def test_telemetry_is_off_unless_the_user_has_chosen(program, given, seen):
    variables = {k: v for k, v in os.environ.items() if k != "ORT_DISABLE_TELEMETRY"}
    if given is not None:
        variables["ORT_DISABLE_TELEMETRY"] = given
    done = subprocess.run(
        [sys.executable, "-c", SPY + program], env=variables, capture_output=True, text=True
    )
    assert done.stdout.strip() == seen, done.stderr
