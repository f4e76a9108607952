"""A private ROS graph of real processes on this machine, for the demo, tests and benchmarks."""

import contextlib
import json
import os
import random
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from sparse_tracking.errors import InputError
from sparse_tracking.nodes.transport import use_profile

# Their ports lie below those that Linux hands out, and people mostly choose lower ids.
_DOMAINS = range(50, 102)


class Process(subprocess.Popen[bytes]):
    """A program whose output goes to a file.

    Attributes:
        name: The program's.
        vital: Whether it is an error for it to fail while the graph is waited on.
    """

    def __init__(self, name: str, command: Sequence[str], log: Path, **options: Any) -> None:
        self.name, self.vital, self._log = name, True, log
        with log.open("wb") as stream:
            # In a session of its own, so that Ctrl-C reaches only us and we stop it in order.
            super().__init__(
                command,
                stdin=subprocess.DEVNULL,
                stdout=stream,
                stderr=stream,
                start_new_session=True,
                **options,
            )

    @property
    def log(self) -> str:
        """All that it has printed."""
        return self._log.read_text(errors="replace")

    def stop(self, number: int = signal.SIGINT, timeout: float = 10.0) -> int:
        """Send it a signal, kill it if it outlasts `timeout`, and return its exit code."""
        self.vital = False
        self.send_signal(number)
        try:
            return self.wait(timeout)
        except subprocess.TimeoutExpired:
            os.killpg(self.pid, signal.SIGKILL)
            return self.wait()


class LocalGraph(contextlib.ExitStack):
    """A domain of its own that no traffic leaves. Leaving the `with` block stops its processes.

    Attributes:
        domain: Its ROS_DOMAIN_ID.
        environment: The variables that its processes get.
        folder: For scratch files.
        node: A node in this process, which `wait` spins.
        executor: That node's.
        processes: Those that were started.
    """

    def __enter__(self) -> "LocalGraph":
        with contextlib.ExitStack() as stack:
            self.domain = _reserve_domain(stack)
            self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            context = rclpy.Context()
            with _confined(self.domain, self.folder) as self.environment:
                rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
                stack.callback(context.try_shutdown)
                self.node = rclpy.create_node("observer", context=context)
            stack.callback(self.node.destroy_node)
            self.executor = SingleThreadedExecutor(context=context)
            stack.callback(self.executor.shutdown)
            self.executor.add_node(self.node)
            self.processes: list[Process] = []
            stack.callback(self._stop_all)
            self.push(stack.pop_all())
        return self

    def start(
        self,
        program: str,
        parameters: Mapping[str, object] | None = None,
        remappings: Mapping[str, str] | None = None,
    ) -> Process:
        """Start one of our node executables, such as `tracker_node`."""
        command = [sys.executable, "-m", "sparse_tracking.nodes.programs", program]
        command += [str(os.getpid()), "--ros-args"]
        for name, value in (parameters or {}).items():
            text = json.dumps(value, default=str, ensure_ascii=False)
            command += ["--param", f"{name}:={text}"]
        for name, target in (remappings or {}).items():
            command += ["--remap", f"{name}:={target}"]
        return self.run(program, command)

    def run(self, name: str, command: Sequence[str]) -> Process:
        """Start any program in the graph's domain."""
        log = self.folder / f"{len(self.processes)}.log"
        self.processes.append(Process(name, command, log, env=self.environment))
        return self.processes[-1]

    def wait(self, condition: Callable[[], Any], what: str, timeout: float = 300.0) -> Any:
        """Spin `node` until `condition` gives something true, and return that.

        Raises:
            InputError: A vital process failed, or `timeout` seconds passed without `what`.
        """
        deadline = time.monotonic() + timeout
        while not (result := condition()):
            for process in self.processes:
                if process.vital and process.poll():
                    last = process.log.strip().rpartition("\n")[2].rpartition("]: ")[2]
                    raise InputError(f"{process.name} failed ({process.returncode}): {last}")
            if time.monotonic() > deadline:
                raise InputError(f"waited {timeout:g} s in vain for {what}")
            self.executor.spin_once(0.02)
        return result

    def _stop_all(self) -> None:
        for process in self.processes:
            process.send_signal(signal.SIGINT)
        for process in self.processes:
            process.stop(0)


def _reserve_domain(stack: contextlib.ExitStack) -> int:
    """Return an id that no other graph holds, by a name that the kernel frees when we end."""
    holder = stack.enter_context(socket.socket(socket.AF_UNIX))
    for domain in random.SystemRandom().sample(_DOMAINS, len(_DOMAINS)):
        if str(domain) != os.environ.get("ROS_DOMAIN_ID"):
            with contextlib.suppress(OSError):
                holder.bind(f"\0sparse_tracking-domain-{domain}")
                return domain
    raise InputError("no ROS domain id is free on this machine")


@contextlib.contextmanager
def _confined(domain: int, folder: Path) -> Iterator[dict[str, str]]:
    """Set and yield the environment of the graph. ROS reads it only while it starts."""
    before = dict(os.environ)
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(name, None)
    os.environ.update(
        ROS_DOMAIN_ID=str(domain),
        ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST",
        ROS_LOG_DIR=str(folder),
    )
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    use_profile()
    try:
        yield dict(os.environ)
    finally:
        os.environ.clear()
        os.environ.update(before)
