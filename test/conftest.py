import os
from pathlib import Path

import pytest
from hypothesis import settings

# Read by JAX when it is first imported: silent promotion is a bug in a float32 filter.
os.environ.setdefault("JAX_NUMPY_RANK_PROMOTION", "raise")
os.environ.setdefault("JAX_NUMPY_DTYPE_PROMOTION", "strict")
# Some tests import ONNX Runtime themselves, before the package has switched its telemetry off.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of real footage beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real footage in ../shared/data is absent")
    return folder
