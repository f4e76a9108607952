import importlib.util

import pytest

if not all(map(importlib.util.find_spec, ("rclpy", "sparse_tracking.msg"))):
    collect_ignore_glob = ["test_*.py"]  # They run under scripts/run.


@pytest.fixture
def graph():
    """A private ROS domain. No process in it may print a traceback."""
    from sparse_tracking.nodes.graph import LocalGraph

    with LocalGraph() as graph:
        yield graph
        for process in graph.processes:
            print(f"--- {process.name}\n{process.log}")
            assert "Traceback" not in process.log
