"""Write an output in the formats that a run asks for, and add the other format to an output later."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import pyramses
from pyramses.config.declare import key
from pyramses.io.drafts import Draft
from pyramses.io.hdf5 import Hdf5Source
from pyramses.io.layout import data_name, level_group, particle_group
from pyramses.io.ramses.collector import MOST_DOMAINS
from pyramses.io.ramses.export import export
from pyramses.io.ramses.source import RamsesSource
from pyramses.io.shares import RamsesShare, together
from pyramses.io.ways import WAYS, Way
from pyramses.io.writer import Table, write_hdf5

Defaults = Mapping[str, Mapping[str, Any]]  # of the namelist's keys, by group


@dataclass(frozen=True)
class FormatParameters:
    outformat: str = key(
        "output_params",
        "hdf5",
        "HDF5, RAMSES's original format (for yt, osyris and pynbody), or both.",
        choices=("hdf5", "original", "both"),
    )
    output_domains: int = key(
        "output_params",
        0,
        "The ncpu of RAMSES's format, whatever the number of ranks; 0 for one to about a million cells.",
        least=0,
        most=MOST_DOMAINS,
    )


def write_formats(
    draft: Draft,
    number: int,
    given: FormatParameters,
    tables: Sequence[Table],
    way: Way,
    attributes: Mapping[str, Any],
    texts: Mapping[str, str],
    defaults: Defaults,
) -> None:
    """RAMSES's format is always made from the HDF5 one, so a run and a conversion give the same bytes."""
    path = draft.path / data_name(number)
    write_hdf5(draft, path, tables, way, attributes, texts)
    if given.outformat != "hdf5":
        export(draft, draft.on_root(lambda: Hdf5Source(path)), number, given.output_domains, defaults)
    if given.outformat == "original":
        draft.on_root(path.unlink)


def to_original(draft: Draft, source: Hdf5Source, number: int, domains: int, defaults: Defaults) -> None:
    comm = draft.comm
    with draft.explained():
        together(comm, lambda: source.verify(slice(comm.rank, None, comm.size)))
    export(draft, source, number, domains, defaults)


def _sorted_table(group: str, rows: int, pieces: list[dict[str, np.ndarray]]) -> Table:
    names = list(pieces[0])
    order = np.argsort(np.concatenate([piece[names[0]] for piece in pieces]), kind="stable")
    return Table(
        rows, {f"{group}/{name}": np.concatenate([piece.pop(name) for piece in pieces])[order] for name in names}
    )


def to_hdf5(draft: Draft, source: RamsesSource, number: int) -> None:
    """The ranks hold the whole output between them."""
    share, tables = RamsesShare(draft.comm, source), []
    with draft.explained():
        for level, count in source.oct_counts.items():
            octs = share.octs(level, share.skeleton(level), source.variables)
            pieces = [{"key": piece.keys, "refined": piece.refined, **piece.values} for piece in octs]
            tables.append(_sorted_table(level_group(level), count, pieces))
        for group, count in source.particle_counts.items():
            names = [name for name in source.particle_fields[group] if name != "levelp"]
            kinds = {"identity": np.int64} | {name: np.float64 for name in names if name != "identity"}
            tables.append(_sorted_table(particle_group(group), count, list(share.particles(group, kinds))))
    attributes = source.attributes | {"pyramses_version": pyramses.__version__}
    texts = {name: json.dumps(getattr(source, name)) for name in ("parameters", "run_state")}
    texts["namelist"] = source.namelist.replace("\0", "") or "\n"
    write_hdf5(draft, draft.path / data_name(number), tables, WAYS["independent"], attributes, texts)
