"""The node executables. Heavy imports wait until signals are in hand, so a stop is always clean."""

import ctypes
import gc
import importlib
import itertools
import os
import re
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from typing import Any

from sparse_tracking.errors import InputError
from sparse_tracking.io.sources.addresses import redacted_text
from sparse_tracking.nodes.logs import Warnings, library_log
from sparse_tracking.nodes.transport import own_data_port, use_profile

_SIGNALS = {signal.SIGINT, signal.SIGTERM}
_GRACE_SECONDS = 1.0
_SWITCH_SECONDS = 0.001
_SET_PARENT_DEATH_SIGNAL = 1
_NODES = {
    "tracker_node": ["TrackerNode"],
    "detector_node": ["DetectorNode"],
    "locator_node": ["LocatorNode"],
    "counter_node": ["CounterNode"],
    "composed_node": ["TrackerNode", "DetectorNode"],
    "player_node": ["PlayerNode"],
    "vision_bridge_node": ["VisionBridgeNode"],
}
_USAGE = (
    "usage: {} [--ros-args [-r TOPIC:=NEW] [-p PARAMETER:=VALUE] [--params-file FILE.yaml]]\n"
    "The topics and parameters are listed in docs/reference.md."
)


class _Stop(threading.Thread):
    """Waits for SIGINT or SIGTERM. A handler would not run until a compilation had ended."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.asked = False
        self.wake: Callable[[], object] = lambda: None
        # Every thread that starts later inherits this, those of DDS and JAX too.
        signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)
        self.start()

    def run(self) -> None:
        signal.sigwait(_SIGNALS)
        self.asked = True
        try:
            self.wake()
        finally:
            time.sleep(_GRACE_SECONDS)
            os._exit(0)


def main(program: str) -> int:
    """Run the nodes of an executable; `composed_node --locator` adds that one."""
    stop = _Stop()
    classes, usage = _NODES[program], _USAGE.format(program)
    if program == "composed_node" and "--locator" in sys.argv:
        sys.argv.remove("--locator")
        classes = [*classes, "LocatorNode"]
    own = list(itertools.takewhile("--ros-args".__ne__, sys.argv[1:]))
    if {"-h", "--help"} & set(own):
        print(usage)
        return 0
    if own:
        print(f"warning: {redacted_text(' '.join(own))} sets no parameter", file=sys.stderr)
        print(usage, file=sys.stderr)
    # The arrays are too small to gain from threads, and the cores are shared with other nodes.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):
        os.environ.setdefault(variable, "1")
    os.environ.setdefault("OPENCV_LOG_LEVEL", "SILENT")
    use_profile()
    if "TrackerNode" in classes:
        from sparse_tracking.runtime import claim_process

        claim_process()
    # A network's thread would else keep the interpreter from the frames for 5 ms at a time.
    sys.setswitchinterval(_SWITCH_SECONDS)

    import rclpy.logging
    from rclpy.signals import SignalHandlerOptions

    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        reason = f"cannot start ROS with {' '.join(sys.argv[1:])}: {error}"
        print(f"error: {redacted_text(reason)}", file=sys.stderr)
        return 2
    nodes: list[Any] = []
    status = 0
    try:
        for name in classes:
            logger = rclpy.logging.get_logger(re.sub(r"\B(?=[A-Z])", "_", name).lower())
            with library_log(logger), own_data_port():
                nodes.append(getattr(importlib.import_module(__package__), name)())
        with library_log(nodes[0].get_logger()):
            _spin(nodes, stop)
    except InputError as error:
        logger.fatal(str(error))
        status = 1
    for node in nodes:
        node.destroy_node()
    rclpy.shutdown()
    return status


def _spin(nodes: list[Any], stop: _Stop) -> None:
    from rclpy.executors import SingleThreadedExecutor

    executor, warnings = SingleThreadedExecutor(), Warnings(nodes[0].get_logger())
    for node in nodes:
        executor.add_node(node)
        if hasattr(node, "health"):  # While the next node was loading, it could take no frames.
            node.health.restart()
    finished = getattr(nodes[0], "finished", None)
    # A wake-up alone does not end `spin_once`; a task does.
    stop.wake = lambda: executor.create_task(bool)
    if finished is not None:
        finished.add_done_callback(lambda _: stop.wake())
    # Otherwise each full collection walks all that JAX has imported, for several frames' time.
    gc.collect()
    gc.freeze()
    while not stop.asked and not (finished and finished.done()):
        try:
            executor.spin_once()
        except Exception:  # One frame or message that trips a fault must not blind the robot.
            warnings.warn("fault", f"carrying on after a fault:\n{traceback.format_exc(-6)}")
    stop.wake = lambda: None
    executor.shutdown()
    if finished and finished.done():
        finished.result()


if __name__ == "__main__":
    # As `LocalGraph` starts them: PROGRAM PARENT_PID. They end when it does, however it ends.
    program, parent = sys.argv.pop(1), int(sys.argv.pop(1))
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGTERM)
    sys.exit(main(program) if os.getppid() == parent else 0)
