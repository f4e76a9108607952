"""Settings as ROS parameters."""

import difflib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.node import Node
from rclpy.parameter import Parameter

from sparse_tracking.errors import InputError
from sparse_tracking.io.sources.addresses import redacted
from sparse_tracking.settings import Entry, Settings, SettingsT, entries, override

_LISTS = (
    "initial_box",
    "classes",
    "crop",
    "net.labels",
    "net.names",
    "cameras",
    "range_topics",
    "relay",
    "topic",
)
"""Text settings that may also be given as arrays."""
_SHAPES = ("lines", "zones")
"""The same, for those whose items hold commas."""


def given_for(node: Node, settings: Settings) -> dict[str, object]:
    """Return those of the values that `node` was started with which belong to `settings`."""
    names = {entry.name for entry in entries(settings)}
    return {name: value for name, value in _given(node).items() if name in names}


def declare(node: Node, settings: Settings, *, live: bool = True) -> None:
    """Declare every setting with its value. With `live` off, all are read-only."""
    for entry in entries(settings):
        # Anyone can read a parameter, and bags record them: a camera's password stays out.
        value = redacted(entry.value) if isinstance(entry.value, str) else entry.value
        node.declare_parameter(entry.name, value, _descriptor(entry, live), ignore_override=True)


def adopt(
    node: Node,
    defaults: SettingsT,
    changed: Callable[[SettingsT], None],
    **readers: Callable[[SettingsT], None],
) -> SettingsT:
    """Declare `defaults` with the values that `node` was started with, and return the result.

    Call it after any other `declare`. `changed` gets the new settings, and may yet refuse them
    with an `InputError`. So may the `readers`, each of which is called first whenever the
    parameter of its name is set: the same file may have a new content.

    Raises:
        InputError: A value that the node was started with is unusable.
    """
    current = override(defaults, given_for(node, defaults))
    declare(node, current)
    names = {entry.name for entry in entries(current)}
    _warn_of_misspellings(node, names)

    def check(parameters: Sequence[Parameter]) -> SetParametersResult:
        nonlocal current
        changes = {p.name: _plain(p.name, p.value) for p in parameters if p.name in names}
        try:
            new = override(current, changes)
            for name in changes.keys() & readers.keys():
                readers[name](new)
            changed(new)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        current = new
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(check)
    return current


def _given(node: Node) -> Mapping[str, object]:
    # rclpy has no public way to read these short of declaring them all, with the wrong types.
    return {name: _plain(name, p.value) for name, p in node._parameter_overrides.items()}


def _plain(name: str, value: Any) -> object:
    if name in _LISTS + _SHAPES and not isinstance(value, str):
        if value is None:  # How an empty YAML list arrives.
            return ""
        if isinstance(value, Sequence):
            return (";" if name in _SHAPES else ",").join(map(str, value))
    return value


def _descriptor(entry: Entry, live: bool) -> ParameterDescriptor:
    rule = entry.rule
    descriptor = ParameterDescriptor(description=rule.doc, read_only=not (live and rule.live))
    if rule.choices:
        descriptor.additional_constraints = f"one of: {', '.join(rule.choices)}"
    if rule.low is not None and rule.high is not None:
        if isinstance(entry.value, float):
            low, high = float(rule.low), float(rule.high)
            descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
        else:
            low, high = int(rule.low), int(rule.high)
            descriptor.integer_range = [IntegerRange(from_value=low, to_value=high, step=1)]
    # So that `ros2 param set` takes 5 for 5.0. The types are checked along with the values.
    loose = isinstance(entry.value, float) or entry.name in _LISTS
    descriptor.dynamic_typing = loose and not descriptor.read_only
    return descriptor


def _warn_of_misspellings(node: Node, names: set[str]) -> None:
    """Warn only of near misses, since one file may hold the parameters of several nodes."""
    known = [*names, *node.get_parameters_by_prefix("")]
    groups = {name.split(".")[0] for name in known if "." in name}
    for name in _given(node).keys() - known:
        close = difflib.get_close_matches(name, known, n=1, cutoff=0.8)
        close = close or [full for full in known if full.endswith(f".{name}")]
        if close or name.split(".")[0] in groups:
            hint = f"; did you mean {close[0]!r}?" if close else ""
            node.get_logger().warning(f"there is no parameter {name!r}{hint}")
