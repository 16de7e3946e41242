"""YAML as people, editors and OpenCV write it, within limits."""

import re
import unicodedata
from collections.abc import Iterator
from typing import Any

import yaml

from p1ac_ros.support.errors import InputError

MAX_YAML_BYTES = 4_000_000
MAX_NESTING = 32
MAX_ALIASES = 100

_PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_NOT_YAML = re.compile(r"^(%YAML|```).*", re.MULTILINE)  # OpenCV's %YAML:1.0, and code fences
# OpenCV reads "Viewer.PointSize:2" and "{rows:3, cols:3}".
_CRAMPED_KEY = re.compile(r"((?:^|[{,]) *[^\W\d][\w.-]*:)(?=\S)", re.MULTILINE)
_UNPRINTABLE = re.compile(r"[\x80-\x9f\ud800-\udfff]")  # what a legacy code page leaves


def parse_yaml(text: str) -> Any:
    """The one document as dicts, lists and text. Tags are ignored, so none can run code.

    Every scalar stays text: YAML 1.1 would read 1e-3 as a string and 010 as eight.
    """
    try:
        documents = _Builder(yaml.parse(_tidied(text), _PARSER)).documents()
    except yaml.MarkedYAMLError as error:
        line = f" in line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"is not valid YAML: {error.problem}{line}") from None
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, OverflowError):
        raise InputError("is not valid YAML: it holds a character that YAML forbids") from None
    if len(documents) > 1:
        raise InputError(f"holds {len(documents)} YAML documents, not one")
    return documents[0] if documents else None


def _tidied(text: str) -> str:
    text = unicodedata.normalize("NFKC", _UNPRINTABLE.sub("?", text)).replace("\u2212", "-")
    indent = min(map(len, re.findall(r"^ +(?=\w+:)", text, re.MULTILINE)), default=2)
    return _CRAMPED_KEY.sub(r"\1 ", _NOT_YAML.sub("", text).expandtabs(min(indent, 8)))


class _Builder:
    """Builds from the parser's events, so that a limit stops the reading where it is passed."""

    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._anchors: dict[str, Any] = {}
        self._aliases = 0

    def documents(self) -> list[Any]:
        nodes = (event for event in self._events if isinstance(event, yaml.NodeEvent))
        return [document for event in nodes if (document := self._node(event, 0))]

    def _node(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._aliased(event)
        if isinstance(event, yaml.ScalarEvent):
            node: Any = event.value
        elif depth == MAX_NESTING:
            raise InputError(f"is nested deeper than the limit of {MAX_NESTING} levels")
        else:
            node = []
            while not isinstance(child := next(self._events), yaml.CollectionEndEvent):
                node.append(self._node(child, depth + 1))
            if isinstance(event, yaml.MappingStartEvent):
                node = _mapping(node[::2], node[1::2])
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _aliased(self, event: Any) -> Any:
        self._aliases += 1
        if self._aliases > MAX_ALIASES:
            raise InputError(f"has more aliases than the limit of {MAX_ALIASES}")
        if event.anchor not in self._anchors:
            raise InputError(f"is not valid YAML: the alias *{event.anchor} has no anchor")
        return self._anchors[event.anchor]  # shared, never expanded


def _mapping(keys: list[Any], values: list[Any]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in zip(keys, values, strict=True):
        if not isinstance(key, str):
            raise InputError("has a list or a mapping where a key belongs")
        if key in mapping and not (isinstance(value, str) and value == mapping[key]):
            raise InputError(f"has the key {key[:40]!r} twice")
        mapping[key] = value
    merged = mapping.pop("<<", {})
    if not isinstance(merged, dict):
        raise InputError("has a merge key (<<) that does not name one mapping")
    return merged | mapping
