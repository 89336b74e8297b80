"""Find the output to continue from, and check that the namelist still fits it."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from pyramses.config.declare import spelled
from pyramses.config.errors import InputError
from pyramses.config.settings import Settings
from pyramses.io.folder import RunFolder
from pyramses.io.layout import data_name, outputs_in, particle_group
from pyramses.io.reader import Header, read_header, restore, restore_particles
from pyramses.io.snapshot import DamagedOutputError
from pyramses.mesh.balance import Balancer
from pyramses.mesh.octree import Octree
from pyramses.particles.store import ParticleStore

LATEST = -1
_FIXED = ("ndim", "nscalar", "levelmin", "boxlen", "hydro", "poisson", "pic", "cosmo")


def resume(
    wanted: int,
    folder: RunFolder,
    settings: Settings,
    parameters: dict[str, dict[str, Any]],
    mesh: Octree,
    stores: Sequence[ParticleStore],
    balancer: Balancer,
    say: Callable[[str], None],
) -> tuple[int, Header] | None:
    """Load output `wanted`, or the newest sound one. Returns its number and header; None if `LATEST` finds none."""
    comm = mesh.comm
    outputs = comm.on_root(lambda: outputs_in(folder.path))
    if wanted != LATEST and wanted not in outputs:
        advice = (
            f"The newest is {max(outputs)}."
            if outputs
            else "With --restart latest, a run starts afresh where there is none."
        )
        raise settings.error("nrestart", f"there is no output {wanted} in {folder.path.absolute()}", advice)
    damaged, found = [], None
    for number in reversed(outputs) if wanted == LATEST else [wanted]:
        output = outputs[number]
        try:
            header = comm.on_root(partial(_header_of, output, number))
            _check_fits(header, settings, parameters, mesh, stores)
            restore(mesh, header, balancer.weights)
            for store in stores:
                restore_particles(mesh, header, store)
        except DamagedOutputError as error:
            if wanted != LATEST:
                raise
            say(f"warning: {error}")
            damaged.append(output)
        else:
            found = number, header
            break
    if not found and max(outputs, default=0) > 1:  # starting afresh would throw work away
        advice = "Check that the file system is sound. To start afresh, move them away."
        raise InputError(str(folder.path), "none of its outputs can be read", advice)
    for output in damaged:
        say(f"warning: {output} is set aside as {comm.on_root(partial(folder.set_aside, output))}")
    if found:
        step, time = header.attributes["nstep_coarse"], header.attributes["time"]
        say(f"Continuing from {outputs[found[0]]}: step {step}, time {time:g}")
        for name, before, now in _changes(header.parameters, parameters):
            moot = ", but initial conditions no longer apply" * (name in parameters["init_params"])
            say(f"note: {name} was {_shown(before)} and is now {_shown(now)}{moot}")
    return found


def _header_of(output: Path, number: int) -> Header:
    if any(output.glob("info_*.txt")) and not (output / data_name(number)).exists():
        raise InputError(str(output), "this is an output of Fortran RAMSES, which pyramses cannot continue")
    return read_header(output / data_name(number))


def _shown(value: Any) -> str:
    return ",".join("unset" if one is None else spelled(one) for one in (value if isinstance(value, list) else [value]))


def _changes(stored: dict[str, dict[str, Any]], current: dict[str, dict[str, Any]]) -> Iterator[tuple[str, Any, Any]]:
    for group, keys in current.items():
        for name, value in keys.items():
            if (before := stored.get(group, {}).get(name, value)) != value:
                yield name, before, value


def _check_fits(
    header: Header,
    settings: Settings,
    parameters: dict[str, dict[str, Any]],
    mesh: Octree,
    stores: Sequence[ParticleStore],
) -> None:
    source = header.path.parent
    for name, before, now in _changes(header.parameters, parameters):
        if name in _FIXED:
            raise settings.error(
                name, f"{name} cannot change at a restart: it is {_shown(now)}, and was {_shown(before)} in {source}"
            )
    if (deepest := max(header.oct_counts)) > mesh.levelmax:
        raise settings.error("levelmax", f"levelmax={mesh.levelmax}, but {source} has cells on level {deepest}")
    if header.run_state["periodic"] != mesh.boundaries.periodic.tolist():
        raise settings.error(
            "nboundary", f"which axes are periodic cannot change at a restart, and it differs from {source}"
        )
    variables = {f"{field.name}/{name}" for field in mesh.fields for name in field.variables}
    variables |= {f"{particle_group(store.name)}/{name}" for store in stores for name in store.fields}
    if different := sorted(variables ^ set(header.variables)):
        problem = f"the fields cannot change at a restart: only one of this run and {source} has {', '.join(different)}"
        if different[0].startswith("gravity/"):
            raise settings.error("gravity_type", problem, "Self-gravity cannot be switched on or off.")
        raise settings.error("modules", problem, "Load the modules that the run had.")
