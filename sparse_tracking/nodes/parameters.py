"""Settings as ROS parameters."""

from collections.abc import Callable, Mapping, Sequence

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
from sparse_tracking.nodes.parameter_files import LISTS, plain
from sparse_tracking.settings import Entry, Settings, SettingsT, entries, likely_meant, override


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
        changes = {p.name: plain(p.name, p.value) for p in parameters if p.name in names}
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
    return {name: plain(name, p.value) for name, p in node._parameter_overrides.items()}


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
    loose = isinstance(entry.value, float) or entry.name in LISTS
    descriptor.dynamic_typing = loose and not descriptor.read_only
    return descriptor


def _warn_of_misspellings(node: Node, names: set[str]) -> None:
    known = [*names, *node.get_parameters_by_prefix("")]
    for name in _given(node).keys() - known:
        if (hint := likely_meant(name, known)) is not None:
            node.get_logger().warning(f"there is no parameter {name!r}{hint}")
