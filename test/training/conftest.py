import importlib.util

import pytest


@pytest.fixture(autouse=True)
def optax():
    if not importlib.util.find_spec("optax"):
        pytest.skip("the extra `train` is not installed")


@pytest.fixture
def network(tmp_path):
    from training.tiny_yolox import write_yolox

    return write_yolox(tmp_path / "stock.onnx")
