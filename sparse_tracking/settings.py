"""Frozen settings that describe themselves.

ROS parameters, command-line options and the parameter reference all derive from these
declarations, so a default stands once. A field that holds another `Settings` is a group, and
its members have dotted names such as `guided.particles`.
"""

import dataclasses
import difflib
import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from sparse_tracking.errors import InputError

Value = bool | int | float | str
ValueT = TypeVar("ValueT", bool, int, float, str)
SettingsT = TypeVar("SettingsT", bound="Settings")


class Rule(NamedTuple):
    """What a setting does and which values it takes."""

    doc: str
    low: float | None
    high: float | None
    choices: tuple[str, ...]
    live: bool


class Entry(NamedTuple):
    """One setting under its dotted name, with its current value."""

    name: str
    value: Value
    rule: Rule


def setting(
    default: ValueT,
    doc: str,
    low: float | None = None,
    high: float | None = None,
    *,
    choices: tuple[str, ...] = (),
    live: bool = False,
) -> ValueT:
    """Declare a field of a `Settings` dataclass.

    Args:
        default: The default, whose type is the setting's type.
        doc: What turning it does, for users.
        low: The smallest value allowed. Every number has one.
        high: The largest value allowed. Every number has one.
        choices: The values that a string may take; empty for any.
        live: Whether a running node may change it.
    """
    rule = Rule(doc, low, high, choices, live)
    return dataclasses.field(default=default, metadata={"rule": rule})


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """Base of every settings dataclass. Building one checks its values."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if "rule" in field.metadata:
                value = _checked(field.name, getattr(self, field.name), field)
                object.__setattr__(self, field.name, value)


def entries(settings: Settings, prefix: str = "") -> Iterator[Entry]:
    """Yield every setting, those of groups included."""
    for field in dataclasses.fields(settings):
        value = getattr(settings, field.name)
        if isinstance(value, Settings):
            yield from entries(value, f"{prefix}{field.name}.")
        else:
            yield Entry(prefix + field.name, value, field.metadata["rule"])


def override(settings: SettingsT, changes: Mapping[str, object], prefix: str = "") -> SettingsT:
    """Return `settings` with `changes`, which map dotted names to values or their text."""
    known = [entry.name for entry in entries(settings)]
    for name in changes:
        if name not in known:
            close = [full for full in known if full.endswith(f".{name}")]
            close = close or difflib.get_close_matches(str(name), known, n=1)
            listing = " or ".join(repr(prefix + full) for full in close)
            hint = f"; did you mean {listing}?" if close else ""
            raise InputError(f"there is no setting {prefix + str(name)!r}{hint}")
    values: dict[str, Any] = {}
    for field in dataclasses.fields(settings):
        group = field.name + "."
        members = {n.removeprefix(group): v for n, v in changes.items() if n.startswith(group)}
        if members:
            values[field.name] = override(getattr(settings, field.name), members, prefix + group)
        elif field.name in changes:
            values[field.name] = _checked(prefix + field.name, changes[field.name], field)
    return dataclasses.replace(settings, **values)


def likely_meant(name: str, known: Sequence[str]) -> str | None:
    """Return a hint, which may be empty, for a parameter that nearly is one of `known`.

    None means that it is another node's, as one file may hold the parameters of several.
    """
    close = difflib.get_close_matches(name, known, n=1, cutoff=0.8)
    close = close or [full for full in known if full.endswith(f".{name}")]
    if close:
        return f"; did you mean {close[0]!r}?"
    return "" if any(full.startswith(f"{name.split('.')[0]}.") for full in known) else None


def _checked(name: str, given: object, field: "dataclasses.Field[Any]") -> Value:
    rule: Rule = field.metadata["rule"]
    kind = type(field.default)
    value = _converted(given, kind)
    if value is None and not rule.choices:
        wanted = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
        raise InputError(f"{name} must be {wanted[kind]}, not {given!r}")
    if rule.choices and value not in rule.choices:
        raise InputError(f"{name} must be one of {', '.join(rule.choices)}, not {given!r}")
    bounded = rule.low is not None and rule.high is not None
    if bounded and not rule.low <= value <= rule.high:
        raise InputError(f"{name} must be between {rule.low:g} and {rule.high:g}, not {given!r}")
    return value  # type: ignore[no-any-return]


def _converted(given: object, kind: type) -> Any:
    """Return `given` as a `kind`, or None where it is not one."""
    if kind is bool:
        return {"true": True, "false": False}.get(str(given).lower())
    if isinstance(given, str):
        try:
            return kind(given)
        except ValueError:
            return None
    family = {int: numbers.Integral, float: numbers.Real}.get(kind)
    if family and isinstance(given, family) and not isinstance(given, bool):
        return kind(given)
    return None
