import importlib

import pytest

from sparse_tracking.moved import MOVED


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_a_moved_module_imports_under_its_released_name(old, new):
    first, second = (importlib.import_module(f"sparse_tracking.{name}") for name in (old, new))
    assert first is second
