"""Write the binary files of one domain.

The links between octs, which only RAMSES's own restart reads, are left at zero.
"""

import contextlib
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from pyramses.io.ramses.records import write_records
from pyramses.mesh.morton import decode

PARTICLE_KINDS = {"d": "<f8", "i": "<i4", "q": "<i8", "b": "i1"}


class HeldOcts(NamedTuple):
    """A domain's own and ghost octs of one level, by owner and then in Morton order."""

    keys: np.ndarray
    refined: np.ndarray
    owners: np.ndarray
    values: dict[str, np.ndarray]  # [oct, cell]


@dataclass(frozen=True, eq=False)
class Common:
    """What all domains of an output share."""

    folder: Path
    number: str
    info: Mapping[str, Any]  # by the names of the info file
    attributes: Mapping[str, Any]
    bounds: np.ndarray
    last_steps: np.ndarray  # by level, from 1
    oct_counts: np.ndarray  # the same
    mass_sph: float
    variables: Mapping[str, Sequence[str]]  # by the kind of file
    particle_types: Mapping[str, str]
    stars: int

    @contextlib.contextmanager
    def create(self, kind: str, domain: int) -> Iterator[BinaryIO]:
        with (self.folder / f"{kind}_{self.number}.out{domain + 1:05d}").open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())


def _blocks(octs: HeldOcts, ncpu: int) -> list[slice]:
    edges = np.searchsorted(octs.owners, np.arange(ncpu + 1)).tolist()
    return [slice(*edges[owner : owner + 2]) for owner in range(ncpu)]


def _amr_header(common: Common, counts: np.ndarray) -> list[Any]:
    info, attributes, (levels, ncpu) = common.info, common.attributes, counts.shape
    held, steps, zeros = int(counts.sum()), common.last_steps, np.zeros(ncpu * levels, "<i4")
    totals = np.zeros((levels, 10), "<i4")
    totals[:, 0] = common.oct_counts.clip(max=2**31 - 1)
    universe = [info[name] for name in ("omega_m", "omega_l", "omega_k", "omega_b", "H0")]
    return [
        *(ncpu, info["ndim"], [1, 1, 1], levels, info["ngridmax"], 0, held, info["boxlen"]),
        *([1, 1, int(common.number) + 1], [info["time"]], [info["aexp"]], info["time"], steps, steps),
        *([info["nstep_coarse"]] * 2, [0.0, 0.0, 0.0]),
        [*universe, attributes.get("aexp_ini", 1.0), attributes.get("box_size", 1.0)],
        *([info["aexp"], 0.0, info["aexp"], 0.0, 0.0], common.mass_sph),
        *(zeros, zeros, counts.astype("<i4"), totals, [0, 0, 0, held, held]),
        *(b"hilbert".ljust(128), common.bounds, 1, 1, 1),
    ]


def write_amr(common: Common, domain: int, levels: Sequence[HeldOcts]) -> None:
    ndim, ncpu, first_index = common.info["ndim"], common.info["ncpu"], 1
    with common.create("amr", domain) as file:
        write_records(file, *_amr_header(common, np.array([np.bincount(one.owners, minlength=ncpu) for one in levels])))
        for level, octs in enumerate(levels, 1):
            for owner, rows in enumerate(_blocks(octs, ncpu)):
                if count := rows.stop - rows.start:
                    none, indices = np.zeros(count, "<i4"), np.arange(first_index, first_index + count, dtype="<i4")
                    refined = [(octs.refined[rows] >> cell & 1).astype("<i4") for cell in range(1 << ndim)]
                    write_records(
                        file, indices, none, none, *(decode(octs.keys[rows], ndim).T + 0.5) * 0.5 ** (level - 1)
                    )
                    write_records(file, *[none] * (1 + 2 * ndim), *refined, *[none + owner + 1] * (1 << ndim), *refined)
                    first_index += count


def write_cells(common: Common, kind: str, domain: int, levels: Sequence[HeldOcts]) -> None:
    names, ndim, ncpu = common.variables[kind], common.info["ndim"], common.info["ncpu"]
    with common.create(kind, domain) as file:
        if kind == "hydro":
            write_records(file, ncpu, len(names), ndim, len(levels), 0, common.attributes["gamma"])
        else:
            write_records(file, ncpu, len(names), len(levels), 0)
        for level, octs in enumerate(levels, 1):
            for rows in _blocks(octs, ncpu):
                write_records(file, level, rows.stop - rows.start)
                for cell in range(1 << ndim if rows.stop > rows.start else 0):
                    write_records(file, *(octs.values[name][rows, cell] for name in names))


def write_particles(common: Common, domain: int, fields: Mapping[str, np.ndarray]) -> None:
    with common.create("part", domain) as file:
        write_records(
            file, common.info["ncpu"], common.info["ndim"], len(fields["identity"]), [0] * 4, common.stars, 0.0, 0.0, 0
        )
        write_records(
            file, *(fields[name].astype(PARTICLE_KINDS[letter]) for name, letter in common.particle_types.items())
        )
