"""Load a function or class from a user's Python file."""

import hashlib
import sys
import types
from pathlib import Path
from typing import Any

from pyramses.config.declare import closest
from pyramses.config.errors import InputError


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
