"""Initial conditions from grafic files, as MUSIC and monofonIC write them, and the refusal of bad ones."""

import os
import shutil
import struct

import numpy as np
import pytest
from support import COSMIC_GAS, command, cosmic, history, launch, run, vectors, write_namelist, zoom

import pyramses

SIDE = 8
HEADER = {"n": (SIDE,) * 3, "dx": 2.5, "offset": (0, 0, 0), "astart": 0.04, "omega_m": 1.0, "omega_l": 0.0, "h0": 50.0}
NOISE = np.random.default_rng(0).uniform(-1, 1, (8, SIDE, SIDE, SIDE)).astype(np.float32).astype(float)
KM_S_PER_BOX = 20 * 50 * 0.04**-0.5  # a H × 20 Mpc


def write(path, values, kind="<f4", extra=(), **changes):
    header, order = HEADER | changes, kind[0]
    numbers = [
        header["dx"],
        *header["offset"],
        *(header[name] for name in ("astart", "omega_m", "omega_l", "h0")),
        *extra,
    ]
    records = [
        struct.pack(f"{order}3i{len(numbers)}f", *header["n"], *numbers),
        *(plane.astype(kind).tobytes() for plane in values),
    ]
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(
        b"".join(struct.pack(order + "i", len(one)) + one + struct.pack(order + "i", len(one)) for one in records)
    )


@pytest.fixture
def ics(tmp_path):
    """Dark matter alone: there is no ic_deltab."""
    for axis, values in zip("xyz", NOISE, strict=False):
        write(tmp_path / f"ics/ic_velc{axis}", 100 * values)
    return tmp_path / "ics"


def start(ics, **changes):
    return run(ics.parent / "run", **cosmic(ics, 3, nstepmax=0) | changes)


def lattice():
    return (np.indices((SIDE,) * 3)[::-1].reshape(3, -1) + 0.5) / SIDE


def in_file_order(cells, name):
    return cells[name][np.lexsort([cells[axis] for axis in "xyz"])]


@pytest.mark.parametrize("style", [{}, {"kind": ">f4"}, {"extra": [0.049]}, {"kind": "<f8"}], ids=str)
def test_velocities_alone_give_zeldovich_positions(ics, style):
    write(ics / "ic_velcy", 100 * NOISE[1], **style)
    snapshot = start(ics)
    found, shift = snapshot.particles["dm"], 100 * NOISE[:3].reshape(3, -1) / KM_S_PER_BOX
    assert (snapshot.aexp, snapshot.cosmology["box_size"]) == pytest.approx((0.04, 10.0))
    assert vectors(found, "position") == pytest.approx((lattice() + shift) % 1, abs=1e-8)
    assert vectors(found, "velocity") == pytest.approx(shift * 0.04**0.5, rel=1e-6)
    assert set(found["mass"]) == {1 / SIDE**3}


@pytest.mark.parametrize("kind", ["<i4", "<i8"])
def test_displacements_masses_and_identities_have_their_own_files(ics, kind):
    for axis, values in zip("xyz", NOISE[3:], strict=False):
        write(ics / f"ic_posc{axis}", 2 * values)
    write(ics / "ic_massc", 1 + 0.5 * NOISE[6])
    highest = 2 ** (8 * int(kind[-1]) - 2)
    write(ics / "ic_particle_ids", highest - np.arange(SIDE**3).reshape(NOISE[0].shape), kind)
    found = start(ics).particles["dm"]
    assert found["identity"][-1] == highest
    assert vectors(found, "position")[:, ::-1] == pytest.approx((lattice() + 0.2 * NOISE[3:6].reshape(3, -1)) % 1)
    assert found["mass"][::-1] == pytest.approx((1 + 0.5 * NOISE[6].ravel()) / SIDE**3, rel=1e-6)


def test_gas_takes_its_share_its_own_velocities_and_a_later_start(ics):
    write(ics / "ic_deltab", 0.1 * NOISE[3])
    for axis, values in zip("xyz", NOISE[4:], strict=False):
        write(ics / f"ic_velb{axis}", 100 * values)
    snapshot = start(ics, **COSMIC_GAS, omega_b=0.2, aexp_ini=0.08)
    assert snapshot.aexp == pytest.approx(0.08)
    assert snapshot.particles["dm"]["mass"].sum() == pytest.approx(0.8)
    assert in_file_order(snapshot.cells, "density") == pytest.approx(0.2 * (1 + 0.2 * NOISE[3].ravel()))
    expected = 2 * 100 * NOISE[6].ravel() / KM_S_PER_BOX * 0.08**0.5
    assert in_file_order(snapshot.cells, "velocity_z") == pytest.approx(expected, rel=1e-6)


def test_without_cosmo_the_files_hold_the_gas_in_code_units(tmp_path):
    for name, values in {"d": 2 + NOISE[0], "v": NOISE[1], "p": 3 + NOISE[2]}.items():
        write(tmp_path / f"ics/ic_{name}", values)
    cells = run(tmp_path, filetype="grafic", initfile=str(tmp_path / "ics"), levelmin=3, levelmax=3, nstepmax=0).cells
    for name, values in {
        "density": 2 + NOISE[0],
        "velocity_x": 0 * NOISE[1],
        "velocity_y": NOISE[1],
        "pressure": 3 + NOISE[2],
    }.items():
        assert in_file_order(cells, name) == pytest.approx(values.ravel(), rel=1e-6)


@pytest.mark.parametrize("gas", [False, True])
def test_a_zoom_has_light_particles_in_its_mask_and_all_of_the_mass(tmp_path, gas):
    snapshot = run(tmp_path, **zoom(tmp_path / "ics", level=4, gas=gas), nstepmax=0)
    found, cells = snapshot.particles["dm"], snapshot.cells
    assert len(set(found["identity"])) == len(cells["x"])
    assert len(set(found["mass"])) == 3
    assert found["mass"].sum() + (history(tmp_path)["mass"][0] if gas else 0) == pytest.approx(
        1, abs=1e-3 * gas + 1e-13
    )
    radius = np.linalg.norm([cells[axis] - 0.5 for axis in "xyz"], axis=0)
    assert set(cells["level"][radius < 0.12]) == {6}
    assert set(cells["level"][radius > 0.6]) == {4}


@pytest.mark.parametrize(
    ("keys", "note"),
    [
        ({}, "the box holds 0.84 of the mass that omega_m stands for"),
        (COSMIC_GAS | {"gamma": 1.4, "omega_b": 0.16}, "the expansion cools the gas as if it were 5/3"),
        ({"aout": 0.01}, "the run is to end at 0.01 and is already at 0.04"),
    ],
)
def test_a_box_that_is_not_what_it_seems_gets_a_note(ics, capsys, keys, note):
    write(ics / "ic_massc", 0.84 + 0 * NOISE[0])
    write(ics / "ic_deltab", 0 * NOISE[0])
    start(ics, **keys)
    log = capsys.readouterr().out
    assert note in log
    assert ("the box holds" in log) == ("hydro" not in keys)


def test_a_time_that_the_universe_never_reaches_is_refused(ics):
    with pytest.raises(pyramses.PyramsesError, match="time is supercomoving and never reaches 10"):
        run(ics.parent, **cosmic(ics, 3, tout=10.0))


def test_each_rank_reads_only_its_part(ics):
    script = """
import numpy, pyramses, pyramses.io.grafic as grafic
from pyramses.parallel.startup import world
read, block = [], grafic.GraficFile.block
grafic.GraficFile.block = lambda file, first, end: read.append(numpy.prod(end - first)) or block(file, first, end)
pyramses.Simulation.from_namelist("run.nml").run()
most = world().largest(sum(read))
world().on_root(lambda: print("cells read:", most))"""
    write_namelist(ics.parent, **cosmic(ics, 3, nstepmax=0))
    assert f"cells read: {3 * SIDE**3 / 4}" in launch("-c", script, ranks=4, cwd=ics.parent).stdout


def spoil(path, offset, data):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)


FAULTS = {
    "ics: there is no such folder": shutil.rmtree,
    "ic_velcy: there is no such file": lambda ics: (ics / "ic_velcy").unlink(),
    "ic_poscy: there is no such file": lambda ics: write(ics / "ic_poscx", NOISE[0]),
    "ic_velcz: the file is cut short: it has 2000 bytes, and its header calls for 2164": lambda ics: os.truncate(
        ics / "ic_velcz", 2000
    ),
    "ic_velcz: the file is cut short: its 10 bytes": lambda ics: os.truncate(ics / "ic_velcz", 10),
    "ic_velcz: the file is too long": lambda ics: os.truncate(ics / "ic_velcz", 3000),
    "ic_velcx: this is not a grafic file": lambda ics: (ics / "ic_velcx").write_text("text " * 99),
    "ic_velcx: its header makes no sense": lambda ics: write(ics / "ic_velcx", NOISE[0], dx=0.0),
    "ic_velcy: its header does not match: astart is 0.05 here, and 0.04 in .*ic_velcx": lambda ics: write(
        ics / "ic_velcy", NOISE[0], astart=0.05
    ),
    "ic_velcy: its header does not match: nx is 4": lambda ics: write(
        ics / "ic_velcy", NOISE[0, :4, :4, :4], n=(4, 4, 4)
    ),
    "ic_velcy: the file is damaged: the record of plane 2": lambda ics: spoil(ics / "ic_velcy", 52 + 264, b"\1"),
    r"ic_velcy: cell \(2, 1, 1\) holds nan": lambda ics: spoil(ics / "ic_velcy", 60, struct.pack("<f", np.nan)),
    "ic_massc: it holds a negative mass": lambda ics: write(ics / "ic_massc", NOISE[0]),
    "ic_particle_ids: more than one particle has the identity 0": lambda ics: write(
        ics / "ic_particle_ids", NOISE[0], "<i4"
    ),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_bad_file_is_named_before_the_run_starts(ics, message):
    FAULTS[message](ics)
    with pytest.raises(pyramses.PyramsesError, match=message):
        start(ics)
    assert [path.name for path in (ics.parent / "run").iterdir()] == ["run.nml"]


@pytest.mark.parametrize(
    ("keys", "header", "message"),
    [
        ({"levelmin": 4, "levelmax": 4}, {}, r"(?s)ic_velcx: it has 8 × 8 × 8 cells, but levelmin=4.*Set levelmin=3"),
        ({"cosmo": False}, {}, "holds cosmological initial conditions, but cosmo is off"),
        ({"filetype": "ascii"}, {}, "holds grafic files and no ic_part"),
        ({"hydro": True}, {}, "ic_deltab: there is no such file"),
        ({}, {"offset": (5, 0, 0)}, "ic_velcx: the first grid must start at the corner"),
        ({}, {"omega_m": 0.0}, "ic_velcx: its header has omega_m=0"),
        ({}, {"astart": 0.0}, "ic_velcx: its header has astart=0"),
        ({"aout": 3.0}, {"omega_m": 2.0}, "its universe can be followed only to 1.98"),
    ],
)
def test_files_that_do_not_fit_the_run_are_named(ics, keys, header, message):
    for axis in "xyz":
        write(ics / f"ic_velc{axis}", NOISE[0], **header)
    with pytest.raises(pyramses.PyramsesError, match=message):
        start(ics, **keys)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ({"dx": 0.625}, "fine/ic_velcx: its cells are 0.625 wide, which is not half of the 2.5"),
        ({"offset": (5, 5.6, 5)}, "fine/ic_velcx: its offset along y is 4.48 cells"),
        ({"offset": (5, 5, -2.5)}, "fine/ic_velcx: along z it has cells -2 to 5, outside the 0 to 15"),
        ({"h0": 70.0}, "fine/ic_velcx: its header does not match: h0"),
        ({"offset": (7.5, 5, 5)}, "fine/ic_velcx: level 4 of the mesh reaches outside this grid"),
    ],
)
def test_a_zoom_grid_that_does_not_nest_is_named(ics, header, message):
    write(ics / "ic_refmap", np.pad(np.ones((2, 2, 2)), 3))
    for name in ("velcx", "velcy", "velcz", "refmap"):
        write(ics.parent / f"fine/ic_{name}", 0 * NOISE[0], **{"dx": 1.25, "offset": (5, 5, 5)} | header)
    with pytest.raises(pyramses.PyramsesError, match=message):
        start(ics, initfile=[str(ics), str(ics.parent / "fine")], levelmax=4, m_refine=8.0, ivar_refine=0)


def test_a_fault_that_only_one_rank_reads_ends_them_all(ics):
    spoil(ics / "ic_velcz", 2150 + 2, struct.pack("<f", np.inf))
    done = command(write_namelist(ics.parent / "run", **cosmic(ics, 3, nstepmax=0)), ranks=2)
    assert done.returncode != 0
    assert done.stderr.count("ic_velcz: cell (7, 8, 8) holds inf") == 1
