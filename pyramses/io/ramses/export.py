"""Write an HDF5 output again in RAMSES's format, with the same bytes on any number of ranks."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pyramses.config.errors import PyramsesError
from pyramses.io.drafts import Draft, sync
from pyramses.io.hdf5 import Hdf5Source
from pyramses.io.ramses import texts
from pyramses.io.ramses.collector import Collector
from pyramses.io.ramses.domain_writer import Common, write_amr, write_cells, write_particles
from pyramses.io.ramses.sinks import write_sinks
from pyramses.parallel.communicator import Communicator

_NO_UNIVERSE = {"H0": 1.0, "omega_m": 1.0, "omega_l": 0.0, "omega_k": 0.0, "omega_b": 0.045}  # as readers expect it


def _info(source: Hdf5Source, ncpu: int, ngridmax: int) -> dict[str, Any]:
    given = source.attributes
    info = {name: given[name] for name in ("ndim", "levelmin", "levelmax", "nstep_coarse", "boxlen", "time", "aexp")}
    info |= {f"unit_{name[0]}": given[f"units_{name}"] for name in ("length", "density", "time")}
    if "h0" not in given:
        return info | _NO_UNIVERSE | {"ncpu": ncpu, "ngridmax": ngridmax}
    info |= {name: given[name] for name in ("omega_m", "omega_l", "omega_b")}
    return info | {
        "H0": given["h0"],
        "omega_k": 1.0 - given["omega_m"] - given["omega_l"],
        "ncpu": ncpu,
        "ngridmax": ngridmax,
    }


def _variables(source: Hdf5Source) -> dict[str, list[str]]:
    """Modules' fields follow the gas's."""
    others = [name for name, stored in source.stored.items() if not stored.startswith("gravity/")]
    if others and "density" not in others:
        raise PyramsesError(f"RAMSES's format has no place for the field {others[0]} in a run without gas")
    pull = [name for name in source.stored if name.startswith("acceleration_")]
    return {kind: names for kind, names in (("hydro", others), ("grav", pull and ["potential", *pull])) if names}


def _particle_types(source: Hdf5Source, has_long_identities: bool) -> dict[str, str]:
    if not texts.families_of(source.particle_fields):
        return {}
    types = {f"{vector}_{axis}": "d" for vector in ("position", "velocity") for axis in "xyz"[: source.ndim]}
    types |= {"mass": "d", "identity": "q" if has_long_identities else "i", "levelp": "i", "family": "b", "tag": "b"}
    # A module's particles may have a third velocity on a mesh of fewer dimensions.
    names = [
        name for name in texts.kept_fields(source.particle_fields) if not name.startswith(("last_step", "velocity_"))
    ]
    names.sort(key=lambda name: {"birth_time": 0, "metallicity": 1}.get(name, 2))  # for readers that go by position
    return types | {name: "d" for name in names if name not in types}


def _family_counts(source: Hdf5Source) -> Counter[str]:
    counts = Counter[str]()
    for group, family in texts.families_of(source.particle_fields).items():
        counts[family] += source.particle_counts[group]
    return counts


def _common(source: Hdf5Source, collector: Collector, folder: Path, number: int) -> Common:
    levelmin, levelmax, cosmology = (
        source.attributes["levelmin"],
        source.attributes["levelmax"],
        source.run_state.get("cosmology"),
    )
    last_steps = np.zeros(levelmax + 1)
    last_steps[levelmin] = source.attributes["dt"]
    stored = source.run_state.get("dynamics", {}).get("last_steps", [])[: levelmax + 1]
    last_steps[: len(stored)] = stored
    counts = [
        source.oct_counts.get(level, (level < levelmin) << source.ndim * (level - 1))
        for level in range(1, levelmax + 1)
    ]
    return Common(
        folder,
        f"{number:05d}",
        _info(source, len(collector.partition), collector.most_held()),
        source.attributes,
        collector.partition.bounds * 2.0 ** (source.ndim * (levelmax + 1 - collector.partition.bits)),
        last_steps[1:],
        np.array(counts),
        cosmology["omega_b"] / cosmology["omega_m"] * 8.0 ** -cosmology["finest_initial_level"] if cosmology else 0.0,
        _variables(source),
        _particle_types(source, collector.has_long_identities()),
        min(source.particle_counts.get("star", 0), 2**31 - 1),
    )


def _texts(source: Hdf5Source, common: Common, defaults: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    files = {
        texts.SIDECAR: texts.sidecar_text(source.parameters, source.run_state),
        texts.NAMELIST: texts.namelist_text(source.parameters, defaults),
        texts.NAMELIST_AS_READ: source.namelist,
        f"header_{common.number}.txt": texts.header_text(_family_counts(source), common.particle_types),
        f"info_{common.number}.txt": texts.info_text(common.info, common.bounds),
    }
    if "hydro" in common.variables:
        files[texts.HYDRO_DESCRIPTOR] = texts.descriptor_text(dict.fromkeys(common.variables["hydro"], "d"))
    if common.particle_types:
        files[texts.PARTICLE_DESCRIPTOR] = texts.descriptor_text(common.particle_types)
    return files


def export(
    draft: Draft, source: Hdf5Source, number: int, domains: int, defaults: Mapping[str, Mapping[str, Any]]
) -> None:
    """With `domains` 0, their number follows from the output's size. Collective."""
    with draft.explained():
        collector = Collector(source, draft.comm, domains)
        common = _common(source, collector, draft.path, number)
        _write_domains(draft.comm, collector, common)
    draft.comm.barrier()
    if texts.SINKS in source.particle_counts:
        draft.on_root(lambda: write_sinks(draft.path / f"sink_{common.number}.csv", source))
    draft.on_root(lambda: _write_texts(draft.path, _texts(source, common, defaults)))


def _write_texts(folder: Path, files: Mapping[str, str]) -> None:
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
        sync(folder / name)


def _write_domains(comm: Communicator, collector: Collector, common: Common) -> None:
    for first in range(0, len(collector.partition), comm.size):
        domain, levels = (
            first + comm.rank,
            [collector.collect_octs(level, first) for level in range(1, len(common.oct_counts) + 1)],
        )
        particles = collector.collect_particles(first, levels, common.last_steps) if common.particle_types else {}
        if domain < len(collector.partition):
            write_amr(common, domain, levels)
            for kind in common.variables:
                write_cells(common, kind, domain, levels)
            if particles:
                write_particles(common, domain, particles)
