"""Settings are fields of frozen dataclasses, defined once with default, range and description.

ROS parameters, command-line options and the reference page all follow from `describe`.
"""

import dataclasses
import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from p1ac_ros.support.errors import InputError

Value = TypeVar("Value", int, float, str)
Tree = TypeVar("Tree")


@dataclass(frozen=True)
class Setting:
    name: str  # "group.field"
    default: int | float | str
    description: str
    limits: tuple[float, float] | None  # inclusive
    choices: tuple[str, ...]

    @property
    def allowed(self) -> str:
        if self.limits is None:
            return "one of " + ", ".join(self.choices)
        kind = "an integer" if isinstance(self.default, int) else "a number"
        return f"{kind} from {self.limits[0]} to {self.limits[1]}"

    def checked(self, value: object) -> int | float | str:
        if self.limits is None:
            valid = isinstance(value, str) and value in self.choices
        else:
            kind = numbers.Integral if isinstance(self.default, int) else numbers.Real
            valid = (
                isinstance(value, kind)
                and not isinstance(value, bool)
                and self.limits[0] <= float(value) <= self.limits[1]
            )
        if not valid:
            raise InputError(f"{self.name} must be {self.allowed}, not {value!r}")
        convert: Any = type(self.default)
        converted: int | float | str = convert(value)
        return converted


def setting(
    default: Value,
    description: str,
    *,
    limits: tuple[float, float] | None = None,
    choices: tuple[str, ...] = (),
) -> Value:
    """A field of a settings group: a number within `limits`, or a name among `choices`."""
    metadata = {"description": description, "limits": limits, "choices": choices}
    return dataclasses.field(default=default, metadata=metadata)


def describe(tree: Any) -> Iterator[Setting]:
    """Every setting of a dataclass whose fields are settings groups."""
    for group in dataclasses.fields(tree):
        yield from _describe_group(getattr(tree, group.name), f"{group.name}.")


def checked_group(group: Tree) -> Tree:
    """A copy of one group, whose values are allowed and have their settings' own types."""
    values = {
        entry.name: entry.checked(getattr(group, entry.name)) for entry in _describe_group(group)
    }
    return type(group)(**values)


def overridden(tree: Tree, values: Mapping[str, object]) -> Tree:
    """A copy of `tree` with checked `values`, keyed by "group.field"."""
    known = {entry.name: entry for entry in describe(tree)}
    changes: dict[str, dict[str, object]] = {}
    for name, value in values.items():
        if name not in known:
            raise InputError(f"there is no setting {name!r}; expected one of {', '.join(known)}")
        group, field = name.split(".")
        changes.setdefault(group, {})[field] = known[name].checked(value)
    # A group changes at once, since it may check its fields against each other.
    groups = {
        name: dataclasses.replace(getattr(tree, name), **fields) for name, fields in changes.items()
    }
    return type(tree)(**{**vars(tree), **groups})


def _describe_group(group: Any, prefix: str = "") -> Iterator[Setting]:
    for field in dataclasses.fields(group):
        default: Any = field.default
        yield Setting(prefix + field.name, default, **field.metadata)
