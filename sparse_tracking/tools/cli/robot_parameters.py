"""`--params-file`: the nodes' parameters as a command's options and settings."""

import argparse
import copy
import functools
import logging
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sparse_tracking.errors import InputError
from sparse_tracking.settings import Settings, entries, likely_meant, override
from sparse_tracking.tools.cli import options

if TYPE_CHECKING:
    from sparse_tracking.nodes.parameter_files import ParameterFiles

_TRACKER, _DETECTOR, _LOCATOR, _COUNTER = (
    f"{name}_node" for name in ("tracker", "detector", "locator", "counter")
)
_CAMERA = (_DETECTOR, _TRACKER)
_LOG = logging.getLogger(__name__)


def _file(text: str) -> Path:
    return Path(text).expanduser()


def _shapes(text: str) -> list[str]:
    return [shape for shape in text.split(";") if shape.strip()]


_OPTIONS: dict[str, tuple[tuple[str, ...], str, Callable[[Any], Any]]] = {
    "model": ((_TRACKER,), "model", str),
    "seed": ((_TRACKER,), "seed", int),
    "gallery": ((_TRACKER,), "gallery", _file),
    "initial_box": ((_TRACKER,), "box", options.parse_box),
    "network": (_CAMERA[::-1], "network", str),
    "detect_every": (_CAMERA, "detect_every", int),
    "detect_delay": (_CAMERA, "detect_delay", int),
    **{name: (_CAMERA, name, str) for name in ("crop", "mask", "palette")},
    "rectified": ((_LOCATOR, _TRACKER), "rectified", bool),
    **{name: ((_LOCATOR,), name, str) for name in ("world_frame", "base_frame", "range_topics")},
    **{name: ((_LOCATOR,), name, float) for name in ("camera_height", "camera_pitch")},
    "lines": ((_COUNTER,), "line", _shapes),
    "zones": ((_COUNTER,), "zone", _shapes),
}
"""By a parameter's name: the nodes that have it, of which the last counts most; its argument, and
that argument's type."""

_RIVALS = {
    "network": ("--detections",),
    "range_topics": ("--range-topic",),
    **dict.fromkeys(("camera_height", "camera_pitch"), ("--ground-points",)),
    **dict.fromkeys(("line", "zone"), ("--line", "--zone", "--shapes")),
}
"""The options, beside its own, that take an argument's place."""

_YAML_BOOLEANS = {"y": True, "yes": True, "on": True, "n": False, "no": False, "off": False}


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add `--params-file` and `--namespace`."""
    group = parser.add_argument_group("the robot's parameters", "Other options overrule them.")
    group.add_argument(
        "--params-file",
        dest="params_files",
        action="append",
        default=[],
        type=Path,
        metavar="F.yaml",
        help="run with the nodes' parameters in this file; repeatable",
    )
    group.add_argument(
        "--namespace",
        dest="namespaces",
        action="append",
        default=[],
        metavar="NS",
        help="that of the camera's nodes, where the file has several; one for each --topic",
    )


def applied(arguments: argparse.Namespace, words: Collection[str]) -> argparse.Namespace:
    """Return the arguments of the command line `words`, with what its files of parameters add.

    In the result `from_file` names the arguments and settings that the files gave, and `by_topic`
    has each camera's arguments.
    """
    arguments.from_file, arguments.by_topic = frozenset(), {}
    if not getattr(arguments, "params_files", None):
        if getattr(arguments, "namespaces", None):
            raise InputError("--namespace chooses among the nodes of a --params-file; give one")
        return arguments
    from sparse_tracking.nodes.parameter_files import ParameterFiles

    files, typed = ParameterFiles(arguments.params_files), {w.partition("=")[0] for w in words}
    topics = getattr(arguments, "topics", None) or [getattr(arguments, "topic", None) or ""]
    _warn_of_renamed_nodes(files)
    try:
        namespaces = _namespaces(files, arguments.namespaces, topics)
        each = [_applied_in(namespace, files, arguments, typed) for namespace in namespaces]
    except (InputError, argparse.ArgumentTypeError) as error:
        raise InputError(f"{', '.join(map(str, arguments.params_files))}: {error}") from error
    each[0].by_topic = {topic.strip("/"): one for topic, one in zip(topics, each, strict=True)}
    return each[0]


def _warn_of_renamed_nodes(files: "ParameterFiles") -> None:
    grouped = {name for node in _CAMERA for name in _defaults(node) if "." in name}
    for pattern, values in files.sections.items():
        ours = pattern.rpartition("/")[2] in (*_CAMERA, _LOCATOR, _COUNTER, "*", "**")
        if not ours and grouped & values.keys():
            _LOG.warning(
                "%s is left out: only nodes of the usual names, as %s, count", pattern, _TRACKER
            )


def _namespaces(files: "ParameterFiles", given: list[str], topics: list[str]) -> list[str]:
    """Return that of each camera's nodes: as given, or the one that fits its topic or is alone."""
    if given:
        if len(given) not in (1, len(topics)):
            raise InputError("give one --namespace for each --topic, or one for all")
        return [f"/{name.strip('/')}".rstrip("/") for name in given * (len(topics) // len(given))]
    named = _named_namespaces(files, (*_CAMERA, _COUNTER)) or _named_namespaces(files, (_LOCATOR,))
    chosen = []
    for topic in topics:
        parts = set(topic.split("/")[:-1])
        fitting = [name for name in named if name and name.rpartition("/")[2] in parts]
        fitting = [name for name in fitting if topic.startswith(f"{name}/")] or fitting
        if not fitting and (len(topics) == 1 or named in ([], [""])):
            fitting = named or [""]
        if len(fitting) != 1:
            listed, whose = ", ".join(name or "/" for name in named), topic or "the camera"
            raise InputError(f"it has nodes in {listed}; say with --namespace which are {whose}'s")
        chosen += fitting
    return chosen


def _named_namespaces(files: "ParameterFiles", nodes: Collection[str]) -> list[str]:
    """Return those that have a section of their own for one of `nodes`."""
    known = {name for node in nodes for name in _defaults(node)}
    named, inherited = set[str](), set[str]()
    for pattern, values in files.sections.items():
        namespace, _, node = pattern.rpartition("/")
        wild = "*" in namespace or node == "**"
        if node in nodes or (node in ("*", "**") and known & values.keys()):
            (inherited if wild else named).add(namespace.replace("/**", ""))
    # What a wildcard gives to the namespaces below it does not make its own a camera's.
    others = {name for name in named | inherited if name and "*" not in name}
    named |= {
        name for name in inherited & others if not any(n.startswith(f"{name}/") for n in others)
    }
    return sorted(named or inherited - {""})


def _applied_in(
    namespace: str, files: "ParameterFiles", given: argparse.Namespace, typed: Collection[str]
) -> argparse.Namespace:
    homes = dict.fromkeys((*_CAMERA, _COUNTER), namespace) | {_LOCATOR: _home(files, namespace)}
    values = {node: _checked(node, files.of(f"{home}/{node}")) for node, home in homes.items()}
    if not any(values.values()):
        raise InputError(f"it has no parameter of our nodes in {namespace or '/'}")
    arguments, taken = copy.copy(given), {}
    for name, (nodes, target, kind) in _OPTIONS.items():
        said = [values[node][name] for node in reversed(nodes) if name in values[node]] or [""]
        value = next(filter(None, said), said[0])
        overruled = {f"--{target.replace('_', '-')}", *_RIVALS.get(target, ())} & {*typed}
        # For the nodes an empty text, a height of 0 and a pitch of 0 say nothing.
        if hasattr(given, target) and not overruled and (value or (kind is int and value == 0)):
            taken[name] = target
            setattr(arguments, target, kind(value))
    if "range_topics" in taken:
        from sparse_tracking.nodes.locator_settings import names_in

        home = homes[_LOCATOR]
        topics = names_in(arguments.range_topics)
        arguments.range_topics = [name if name[0] == "/" else f"{home}/{name}" for name in topics]
    settings = dict(_settings(values, given))
    arguments.settings = [*settings.items(), *getattr(given, "settings", ())]
    arguments.from_file = {*taken.values(), *settings} - {
        n for n, _ in getattr(given, "settings", ())
    }
    unused = {
        name
        for node, own in values.items()
        for name, value in own.items()
        if name not in taken and name not in settings and value != _defaults(node)[name]
        if "." not in name or node == _DETECTOR or not hasattr(given, "model")
    }
    if "initial_box" in taken and settings.get("keeper.start_from_detections"):
        _LOG.warning("with initial_box a command follows that target alone, unlike the nodes")
    if namespace:
        _LOG.info("the parameters are those of the nodes in %s", namespace)
    if unused:
        _LOG.info(
            "these parameters are overruled, or do nothing here: %s", ", ".join(sorted(unused))
        )
    return arguments


def _home(files: "ParameterFiles", namespace: str) -> str:
    """Return the locator's namespace. One that serves several cameras is above theirs."""
    from sparse_tracking.nodes.parameter_files import matches

    own = [pattern for pattern in files.sections if pattern.endswith(f"/{_LOCATOR}")]
    parts = namespace.split("/")
    above = ("/".join(parts[:count]) for count in range(len(parts), 0, -1))
    return next((n for n in above if any(matches(p, f"{n}/{_LOCATOR}") for p in own)), namespace)


def _settings(
    values: Mapping[str, Mapping[str, object]], given: argparse.Namespace
) -> Iterator[tuple[str, object]]:
    """Yield those that the command's `--set` takes."""
    if hasattr(given, "settings"):
        yield from ((n, v) for n, v in values[_DETECTOR].items() if "." in n)
    if hasattr(given, "model"):
        from sparse_tracking.tracking.settings import resolve

        own = {n: v for n, v in values[_TRACKER].items() if "." in n or n in ("device", "preset")}
        # A dump also has all that its preset gives, which would overrule another `--set preset`.
        implied = {
            e.name: e.value for e in entries(resolve({"preset": own.get("preset", "default")}))
        }
        yield from ((n, v) for n, v in own.items() if n == "preset" or v != implied.get(n))


def _checked(node: str, given: Mapping[str, object]) -> dict[str, object]:
    """Return the values that the node has a setting for, as it would read them."""
    values: dict[str, object] = {}
    for group in _groups(node):
        own = {entry.name: entry.value for entry in entries(group) if entry.name in given}
        changes = {name: given[name] for name in own}
        for name in (name for name, default in own.items() if isinstance(default, bool)):
            changes[name] = _YAML_BOOLEANS.get(str(given[name]).lower(), given[name])
        values |= {e.name: e.value for e in entries(override(group, changes)) if e.name in own}
    known = [name for one in (*_CAMERA, _LOCATOR, _COUNTER) for name in _defaults(one)]
    for name in given.keys() - known:
        if (hint := likely_meant(name, known)) is not None:
            _LOG.warning("there is no parameter %r%s", name, hint)
    return values


def _defaults(node: str) -> dict[str, object]:
    return {entry.name: entry.value for group in _groups(node) for entry in entries(group)}


@functools.cache
def _groups(node: str) -> tuple[Settings, ...]:
    """Return a node's settings at their defaults."""
    from sparse_tracking.nodes.counter_settings import CounterSettings
    from sparse_tracking.nodes.detector_settings import DetectorNodeSettings
    from sparse_tracking.nodes.locator_settings import LocatorSettings
    from sparse_tracking.nodes.tracker_settings import TrackerNodeSettings
    from sparse_tracking.tracking.settings import resolve

    others = {_DETECTOR: DetectorNodeSettings, _LOCATOR: LocatorSettings, _COUNTER: CounterSettings}
    return (others[node](),) if node in others else (TrackerNodeSettings(), resolve())
