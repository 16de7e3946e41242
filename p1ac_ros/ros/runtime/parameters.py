"""Declaring ROS parameters, with the descriptions and ranges of the library's settings."""

import difflib
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.exceptions import ParameterException
from rclpy.node import Node
from rclpy.parameter import Parameter

from p1ac_ros.support.errors import InputError
from p1ac_ros.support.settings import Setting

_ALIKE = 0.85  # less would have the map server take mask_file for map_file


@dataclass(frozen=True)
class Option:
    """A flag or free text: a parameter that has neither the range nor the choices of a setting."""

    name: str
    default: bool | str
    description: str
    may_be_empty: bool = True

    def checked(self, value: object) -> object:
        if not isinstance(value, type(self.default)):
            kind = "true or false" if isinstance(self.default, bool) else "text"
            raise InputError(f"{self.name} must be {kind}, not {value!r}")
        if value == "" and not self.may_be_empty:
            raise InputError(f"{self.name} must not be empty")
        return value


@dataclass(frozen=True)
class Texts(Option):
    """A list of texts, or one text. Its default is "", since ROS gives an empty list no type."""

    check: Callable[[tuple[str, ...]], None] = lambda _: None

    def checked(self, value: object) -> tuple[str, ...]:
        texts = [] if value is None else value if isinstance(value, list | tuple) else [value]
        if not all(isinstance(each, str) for each in texts):
            raise InputError(f"{self.name} must be text or a list of texts, not {value!r}")
        kept = tuple(map(str, texts)) if any(texts) else ()
        self.check(kept)
        return kept


AUTOSTART = Option("autostart", True, "Configure and activate without a lifecycle manager.")
GLOBAL_FRAME_ID = Option("global_frame_id", "map", "The map's frame.", may_be_empty=False)


@dataclass(frozen=True)
class Tuning:
    """The parameters that may change at any time, and a check of their values together."""

    names: Collection[str] = ()
    check: Callable[[Mapping[str, object]], object] = lambda _: None


class Parameters:
    """A node's checked parameters. Those that are not tuning change only if `may_change`."""

    def __init__(
        self,
        node: Node,
        entries: Iterable[Option | Setting],
        tuning: Tuning,
        may_change: Callable[[], bool],
    ) -> None:
        self._node = node
        self.revision = 0  # rises whenever a value may have changed
        self._entries = {entry.name: entry for entry in entries}
        self._tuning, self._may_change = tuning, may_change
        for entry in self._entries.values():
            try:
                node.declare_parameter(entry.name, entry.default, _descriptor(entry))
            except ParameterException as error:
                raise InputError(str(error)) from None
        self._check({name: self[name] for name in self._entries})
        self._warn_of_misspellings()
        node.add_on_set_parameters_callback(self._review)

    def __getitem__(self, name: str) -> Any:
        return self._entries[name].checked(self._node.get_parameter(name).value)

    def _warn_of_misspellings(self) -> None:
        """A file may serve several nodes, so a name that is like none of ours is no mistake."""
        for name in getattr(self._node, "_parameter_overrides", ()):  # rclpy has no public list
            meant = difflib.get_close_matches(name, self._entries, n=1, cutoff=_ALIKE)
            if meant and not self._node.has_parameter(name):
                self._node.get_logger().warning(
                    f"there is no parameter {name!r}, and it is ignored; did you mean {meant[0]}?"
                )

    def _review(self, changes: list[Parameter]) -> SetParametersResult:
        try:
            self._check({each.name: each.value for each in changes if each.name in self._entries})
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self.revision += 1
        return SetParametersResult(successful=True)

    def _check(self, changes: Mapping[str, object]) -> None:
        for name, value in changes.items():
            is_new = self._entries[name].checked(value) != self[name]
            if is_new and name not in self._tuning.names and not self._may_change():
                raise InputError(f"{name} can change only while the node is unconfigured")
        self._tuning.check({name: changes.get(name, self[name]) for name in self._tuning.names})


def _descriptor(entry: Option | Setting) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(description=entry.description)
    if isinstance(entry, Option):
        descriptor.dynamic_typing = isinstance(entry, Texts)
        return descriptor
    if entry.limits is None:
        descriptor.additional_constraints = entry.allowed
    elif isinstance(entry.default, int):
        low, high = map(int, entry.limits)
        descriptor.integer_range = [IntegerRange(from_value=low, to_value=high, step=1)]
    else:
        least, most = map(float, entry.limits)
        descriptor.floating_point_range = [FloatingPointRange(from_value=least, to_value=most)]
        descriptor.dynamic_typing = True  # or ROS would refuse 1 in place of 1.0
    return descriptor
