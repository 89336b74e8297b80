"""How sinks come and go: from a file, as seeds in dense gas, and by merging."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pyramses.modules.constants import PARSEC
from pyramses.modules.medium import by_axis, check_centred, in_box, vector
from pyramses.modules.sinks.accretion import Setting

FILE = "ic_sink"
ADDITIVE = ("black_hole_mass", "metal_mass", "radiated_mass", "heat_reservoir", "jet_reservoir", "accretion_rate")


def file_of(run: Any) -> Path | None:
    """Where RAMSES looks, and then beside the namelist."""
    if run["sink_file"]:
        return run.find(run["sink_file"]) or Path(run["sink_file"])
    return next(filter(None, (run.find(path) for path in (Path(run["initfile"][0]).expanduser() / FILE, FILE))), None)


def listed(run: Any, path: Path) -> Iterator[dict[str, np.ndarray]]:
    def checked(numbers: list[float]) -> list[float]:
        if len(numbers) < 7:
            raise ValueError(f"the line has {len(numbers)} numbers; a sink takes at least 7: mass x y z vx vy vz")
        check_centred(run, numbers[1:])
        row = [*numbers, *[0.0] * 4][:11]
        if not 0 <= row[10] <= row[0] or not row[0]:
            raise ValueError("the mass must be above 0, and the black hole's from 0 to that")
        return row

    for rows in run.table(path, checked):
        mass, hole = rows[:, 0], rows[:, 10]
        fields = {"mass": mass, "black_hole_mass": np.where(hole > 0, hole, mass)} | by_axis(
            "position", in_box(run, rows.T[1:4])
        )
        yield fields | by_axis("velocity", rows.T[4:7]) | by_axis("angular_momentum", rows.T[7:10])


def _dense_cells(levels: Any, threshold: float, levelmax: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Their positions, densities, and negative numbers that tell them apart."""
    found = [(np.zeros((3, 0)), np.zeros(0), np.zeros(0, np.int64))]
    for cells in levels:
        if (is_dense := cells["density"] > threshold).any():
            index = np.nonzero(is_dense & cells.is_leaf)
            numbers = cells.key[index] << 3 * (levelmax - cells.level) | np.iinfo(np.int64).min
            found.append((np.array([along[index] for along in cells.position]), cells["density"][index], numbers))
    positions, densities, numbers = (np.concatenate(column, axis=-1) for column in zip(*found, strict=True))
    return positions, densities, numbers


def seed(levels: Any, group: Any, setting: Setting, threshold: float, levelmax: int) -> None:
    """In the densest cell of each clump of dense cells that is far from every sink. Collective."""
    given, (positions, densities, numbers) = setting.given, _dense_cells(levels, threshold, levelmax)
    if not levels.anywhere(len(numbers)):
        return
    apart = 1e3 * PARSEC * given.r_gal / setting.scales.centimetres if given.smbh else 0.0
    clumps = levels.friends(
        np.hstack([positions, group.position]), max(apart, 2.0 * setting.radius), np.append(numbers, group["identity"])
    )
    chosen = clumps.is_largest(np.append(densities, np.full(len(group), np.inf)))[: len(numbers)]
    if not levels.anywhere(chosen):
        return
    hosts = levels.within(positions[:, chosen], 0.0, numbers[chosen])
    gas = setting.variables.read(hosts)
    held = gas["density"] * hosts.volume
    share = (
        given.mass_sink_seed / setting.scales.suns / held if given.mass_sink_seed else 1.0 - threshold / gas["density"]
    )
    share = np.minimum(share, given.c_acc)
    hosts.add({name: -share * values for name, values in gas.items()})
    taken = {name: hosts.sum(share * hosts.volume * values) for name, values in gas.items()}
    mass, hole = taken["density"], given.mass_smbh_seed / setting.scales.suns or np.inf
    fields = by_axis("position", positions[:, chosen]) | by_axis("velocity", vector(taken, "momentum") / mass)
    fields |= {
        "mass": mass,
        "black_hole_mass": np.minimum(mass, hole),
        "metal_mass": taken.get(setting.variables.metals, 0.0),
    }
    group.add(fields | {"birth_time": levels[0].time})


def merge(levels: Any, group: Any, length: float, periods: np.ndarray) -> None:
    """Each group of friends becomes its heaviest member, at their centre of mass. Collective."""
    positions, identities, mass = group.position, group["identity"], group["mass"]
    friends = levels.friends(positions, length, identities)
    if not levels.anywhere(friends.label != identities):
        return
    survives, total = friends.is_largest(mass), friends.total(mass)

    def about_mean(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = np.array([friends.total(mass * along) for along in values]) / total
        return mean, values - mean

    # From the survivor, so that a sink by itself keeps every bit.
    offsets, velocities = (
        values - [friends.total(along * survives) for along in values]
        for values in (positions, vector(group, "velocity"))
    )
    offsets -= np.where(abs(offsets) > 0.5 * periods[:, None], np.copysign(periods[:, None], offsets), 0.0)
    (shift, offsets), (kick, velocities) = about_mean(offsets), about_mean(velocities)
    turning = vector(group, "angular_momentum") + mass * np.cross(offsets, velocities, axis=0)
    merged = {"mass": total, **{name: friends.total(group[name]) for name in ADDITIVE}}
    merged |= by_axis("angular_momentum", [friends.total(along) for along in turning])
    for name, values in (merged | by_axis("velocity", vector(group, "velocity") + kick)).items():
        group[name] = values
    group.remove(~survives)
    group.move_to((positions + shift)[:, survives])
