"""Load a function or class from a user's Python file."""

import hashlib
import inspect
import sys
import types
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pyramses.config.declare import closest
from pyramses.config.errors import InputError
from pyramses.config.settings import Settings


def load_definition(reference: str, folder: Path, place: str) -> Any:
    """What 'file.py:name' names. A relative path starts at `folder`, or else at the working directory."""
    file, _, name = reference.rpartition(":")
    if not file or not name.isidentifier():
        raise InputError(place, f"{reference!r} does not name a definition", "Write it as 'file.py:name'.")
    path = next((path for path in (folder / file, Path(file)) if path.is_file()), None)
    if path is None:
        raise InputError(place, f"there is no file {folder / file}")
    # Registered, so that dataclasses and the compile cache can find the file; never under a name of another module.
    module = types.ModuleType("_pyramses_user_" + hashlib.sha256(bytes(path.resolve())).hexdigest()[:12])
    module.__file__ = str(path.resolve())
    sys.modules[module.__name__] = module
    exec(compile(path.read_bytes(), module.__file__, "exec"), vars(module))
    if not hasattr(module, name):
        near = closest(name, vars(module))
        raise InputError(place, f"{path} defines no {name}", f"Did you mean {near}?" if near else "")
    return getattr(module, name)


class UserFunction:
    """The function that a key names. It takes any of `x`, `y`, `z` and `others`, and returns arrays by name."""

    def __init__(
        self, settings: Settings, key: str, role: str, reference: str, folder: Path, others: Sequence[str]
    ) -> None:
        self._place, self._role, offered = settings.place(key), role, ["x", "y", "z", *others]
        self._function: Callable[..., Any] = load_definition(reference, folder, self._place)
        if not callable(self._function):
            raise self.error("is not a function")
        parameters = inspect.signature(self._function).parameters.values()
        self.arguments = [one.name for one in parameters if one.name in offered]
        if unknown := [one.name for one in parameters if one.name not in self.arguments and one.default is one.empty]:
            advice = f"Its arguments can be {', '.join(offered[:-1])} and {offered[-1]}."
            raise self.error(f"has the argument {unknown[0]}", advice)

    def error(self, problem: str, advice: str = "") -> InputError:
        return InputError(self._place, f"the {self._role} function {problem}", advice)

    def __call__(self, positions: list[np.ndarray], **others: float) -> dict[str, np.ndarray]:
        offered = {name: along.copy() for name, along in zip("xyz", positions, strict=False)} | others
        result = self._function(**{name: offered[name] for name in self.arguments})
        if not isinstance(result, Mapping):
            raise self.error(f"returned {type(result).__name__}", "Return a dict of arrays or numbers, by name.")
        values = {}
        for name, value in result.items():
            try:
                values[str(name)] = np.broadcast_to(np.asarray(value, np.float64), positions[0].shape)
            except (TypeError, ValueError):
                raise self.error(f"returned a {name} that is neither a number nor an array like x") from None
        return values

    def checked(
        self, names: Sequence[str], positions: list[np.ndarray], positive: Sequence[str] = (), **others: float
    ) -> dict[str, np.ndarray]:
        """The results, which must be among `names`, finite, and not negative if among `positive`."""
        found = self(positions, **others)
        for name, values in found.items():
            if name not in names:
                near = closest(name, names)
                advice = f"Did you mean {near!r}?" if near else f"It can set {', '.join(names)}."
                raise self.error(f"returned the unknown {name!r}", advice)
            bad = ~np.isfinite(values) | (values < 0) & (name in positive)
            if bad.any():
                cell = int(np.argmax(bad))
                raise self.error(f"returned {name}={values[cell]} at {tuple(float(axis[cell]) for axis in positions)}")
        return found
