"""Declare a namelist key once, as a field of a frozen dataclass.

    @dataclass(frozen=True)
    class Drag:
        stopping_time: float = key("drag_params", 1.0, "Time in which speed falls by e.", unit="time", above=0)

The annotation gives the type: bool, int, float, str, a tuple of one of them for an array, or a tuple
of tuples for a two-dimensional array, whose inner index is Fortran's first.
"""

import dataclasses
import difflib
import functools
import itertools
import math
import re
import typing
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pyramses.config.errors import InputError

_KINDS = {bool: ".true. or .false.", int: "a whole number", float: "a number", str: "text in quotes"}
_LARGEST_INTEGER = 2**63 - 1


@dataclass(frozen=True)
class Key:
    group: str
    default: Any
    meaning: str
    unit: str = ""
    shape: tuple[int, ...] = ()
    least: float | None = None
    above: float | None = None
    most: float | None = None
    choices: tuple[Any, ...] = ()
    lacking: Mapping[Any, str] = field(default_factory=dict)  # values that RAMSES takes: the feature missing here
    name: str = ""
    member: str = ""  # the field's name, which has a _ after a word that Python keeps for itself
    kind: type = float

    @property
    def allowed(self) -> str:
        """The valid values, in words; empty if any value of the type will do."""
        if self.choices:
            return "one of " + ", ".join(map(repr, self.choices))
        bounds = (("at least", self.least), ("above", self.above), ("at most", self.most))
        return " and ".join(f"{words} {bound:g}" for words, bound in bounds if bound is not None)

    def checked(self, value: Any, place: str) -> Any:
        """`value` as this key's type, if it is valid."""
        converted = self._converted(value)
        shown = f"{self.name}={spelled(value)}"
        if converted is None:
            raise InputError(place, f"{shown} is not valid: it takes {_KINDS[self.kind]}")
        if converted in self.lacking:
            advice = f"Use {self.allowed}." if self.choices else f"Remove {self.name} to run without it."
            raise InputError(place, f"{shown} asks for {self.lacking[converted]}, which pyramses lacks", advice)
        if not self._in_range(converted):
            near = closest(converted, self.choices) if self.kind is str else None
            advice = f"Did you mean {near!r}?" if near else ""
            raise InputError(place, f"{shown} is not valid: it must be {self.allowed}", advice)
        return converted

    def _converted(self, value: Any) -> Any:
        if self.kind is bool and isinstance(value, str):  # Fortran reads only the first letter
            return value.lower().startswith(".t") if re.match(r"\.[tf]", value, re.IGNORECASE) else None
        if self.kind is str and isinstance(value, str):
            return value.strip().lower() if self.choices else value.strip()
        if type(value) is int and abs(value) > _LARGEST_INTEGER:
            return None
        if self.kind is float and type(value) in (int, float):
            return float(value) if math.isfinite(value) else None
        return value if type(value) is self.kind else None

    def _in_range(self, value: Any) -> bool:
        return (
            (not self.choices or value in self.choices)
            and (self.least is None or value >= self.least)
            and (self.above is None or value > self.above)
            and (self.most is None or value <= self.most)
        )


def key(group: str, default: Any, meaning: str, **details: Any) -> Any:
    """Declare a namelist key.

    `details` are `unit`, `shape` (an array's extents), the bounds `least`, `above` and `most`, and `choices`.
    An array's `default` is that of each element.
    """
    declared = Key(group.lower(), default, meaning, **details)
    for extent in declared.shape:
        default = (default,) * extent
    return field(default=default, metadata={"key": declared})


@functools.cache
def keys_of(parameters: type) -> list[Key]:
    hints, keys = typing.get_type_hints(parameters), []
    for member in dataclasses.fields(parameters):
        kind = hints[member.name]
        while typing.get_origin(kind) is tuple:
            kind = typing.get_args(kind)[0]
        keys.append(
            dataclasses.replace(
                member.metadata["key"], name=member.name.removesuffix("_"), member=member.name, kind=kind
            )
        )
    return keys


def defaults_of(declarations: Iterable[type]) -> dict[str, dict[str, Any]]:
    """By group, as `Settings.resolved` has the keys that are not given."""
    groups: dict[str, dict[str, Any]] = {}
    for declared in itertools.chain.from_iterable(map(keys_of, declarations)):
        value = None if declared.default == math.inf else declared.default
        groups.setdefault(declared.group, {})[declared.name.lower()] = [value] if declared.shape else value
    return groups


def closest(word: str, candidates: Iterable[str]) -> str | None:
    return next(iter(difflib.get_close_matches(word, list(candidates), n=1)), None)


def spelled(value: Any) -> str:
    """A value as a namelist has it."""
    if isinstance(value, bool):
        return ".true." if value else ".false."
    return "'" + value.replace("'", "''") + "'" if isinstance(value, str) else repr(value)
