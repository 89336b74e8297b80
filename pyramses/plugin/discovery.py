"""Find the modules that a namelist asks for."""

import pkgutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyramses.config.declare import key, keys_of
from pyramses.config.errors import InputError
from pyramses.config.namelist import Assignment, Namelist
from pyramses.config.settings import Settings
from pyramses.config.usercode import load_definition
from pyramses.plugin.module import Module

ENTRY_POINTS = "pyramses.modules"


@dataclass(frozen=True)
class ModuleParameters:
    modules: tuple[str, ...] = key("run_params", "", "'file.py:Class' of each module to load.", shape=(32,))


def _instance(definition: Any, name: str, place: str) -> Module:
    if not (isinstance(definition, type) and issubclass(definition, Module)):
        raise InputError(place, f"{name} is not a subclass of pyramses.Module")
    return definition()


def groups_of(declarations: Sequence[type]) -> set[str]:
    return {declared.group for declaration in declarations for declared in keys_of(declaration)}


def _names_of(declarations: Sequence[type]) -> set[str]:
    return {declared.name.lower() for declaration in declarations for declared in keys_of(declaration)}


def declarations_of(modules: Sequence[Module]) -> list[type]:
    return list(dict.fromkeys(module.Parameters for module in modules if module.Parameters))


def discover(
    namelist: Namelist,
    overrides: Sequence[Assignment],
    folder: Path,
    known: Sequence[type],
    built_in: Mapping[str, str],
) -> list[Module]:
    """The modules named by `modules`, and the built-in or installed ones that are named after a group present."""
    asking = [[one for one in given if one.name == "modules"] for given in (namelist.assignments, overrides)]
    settings = Settings(Namelist(namelist.source, "", assignments=asking[0]), [ModuleParameters], asking[1])
    references, place = filter(None, settings.read(ModuleParameters).modules), settings.place("modules")
    modules = [_instance(load_definition(reference, folder, place), reference, place) for reference in references]

    known = [*known, *declarations_of(modules)]
    unknown_keys = {one.name for one in overrides} - _names_of(known)
    for group, reference in built_in.items():
        if group not in groups_of(known) and (group in namelist.groups or unknown_keys):
            module = pkgutil.resolve_name(reference)()
            if group in namelist.groups or unknown_keys & _names_of(declarations_of([module])):
                modules.append(module)

    if unclaimed := set(namelist.groups) - groups_of([*known, *declarations_of(modules)]):
        from importlib.metadata import entry_points  # slow, and seldom needed

        for entry in sorted(entry_points(group=ENTRY_POINTS), key=lambda entry: entry.name):
            if entry.name in unclaimed:
                modules.append(_instance(entry.load(), entry.value, namelist.groups[entry.name]))
    return modules
