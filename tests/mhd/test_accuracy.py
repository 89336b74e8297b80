"""Exact solutions: an Alfvén wave, a field loop, and a frozen-in field in an expanding box."""

from pathlib import Path

import numpy as np
import pytest
from support import COSMIC_GAS, cosmic, history, mean_error, refined_box, run, snapshots

from pyramses.cli.main import main

FIELDS = Path(__file__).with_name("fields.py")
SCHEME = {"riemann": "hlld", "riemann2d": "hlld", "slope_type": 2, "courant_factor": 0.8, "gamma": 5 / 3}


def centred(cells, axis):
    return 0.5 * (cells[f"B_{axis}_left"] + cells[f"B_{axis}_right"])


@pytest.mark.parametrize("depth", [0, 1])
def test_an_alfven_wave_converges_at_second_order(tmp_path, depth):
    keys = SCHEME | {"init_function": f"{FIELDS}:alfven_wave", "vector_potential": f"{FIELDS}:alfven_potential"}
    errors = []
    for level in (6, 7):
        mesh = refined_box(level, depth, 2) if depth else {"levelmin": level, "levelmax": level}
        snapshot = run(tmp_path / str(level), **keys, **mesh, interpol_type=2, tend=0.5**0.5)
        cells = snapshot.cells
        phase = 2 * np.pi * (cells["x"] + cells["y"] - 2**0.5 * snapshot.time)
        across = (centred(cells, "y") - centred(cells, "x")) / 2**0.5
        errors.append(mean_error(cells, across + 1j * centred(cells, "z"), 0.1 * (np.sin(phase) + 1j * np.cos(phase))))
    print(errors, np.log2(errors[0] / errors[1]))
    assert np.log2(errors[0] / errors[1]) > 1.8


def test_a_field_loop_passes_through_a_refined_patch(tmp_path):
    """It ends where the flow takes it, between the same loop on the two uniform meshes."""
    keys = SCHEME | {"nregion": 1, "d_region": 1.0, "p_region": 1.0, "u_region": 2.0, "w_region": 1.0, "tend": 0.3}
    keys |= {"vector_potential": f"{FIELDS}:loop", "interpol_type": 2}
    meshes = {"coarse": refined_box(6, 0), "patch": refined_box(6, 1, 2, width=0.25), "fine": refined_box(7, 0)}
    kept = {}
    for name, mesh in meshes.items():
        snapshot = run(tmp_path / name, **keys, **{key: value for key, value in mesh.items() if value})
        cells, energies = snapshot.cells, history(tmp_path / name)["magnetic_energy"]
        weights = (centred(cells, "x") ** 2 + centred(cells, "y") ** 2) * cells["dx"] ** 2
        middle = [np.average(cells[axis], weights=weights) for axis in "xy"]
        assert middle == pytest.approx([0.2 + 2 * snapshot.time, 0.5], abs=0.5 / 64)
        if name != "patch":  # where levels meet, their fields are at different times within a step
            assert abs(cells["B_z_left"]).max() < 1e-12 * 1e-3
        kept[name] = energies[-1] / energies[0]
    print(kept)
    assert kept["coarse"] < kept["patch"] < kept["fine"] < 1


@pytest.mark.long
@pytest.mark.parametrize(("subcycles", "limit"), [(1, 1e-8), (2, 2e-3)])
def test_a_uniform_field_falls_as_the_square_of_the_expansion(tmp_path, subcycles, limit):
    """With subcycles, a level's ghosts lag behind it. `cic_levelmax` keeps the particles from pulling at the gas."""
    assert main(["ics", str(tmp_path / "ics"), "--level", "3", "--sigma8", "1e-9"]) == 0
    keys = cosmic(tmp_path / "ics", 3, **COSMIC_GAS) | refined_box(3, 2, width=0.3) | {"riemann": "hlld"}
    run(tmp_path, **keys, b_ave=1e-4, aend=0.1, cic_levelmax=3, nsubcycle=[subcycles] * 2)
    first, last = snapshots(tmp_path)
    assert last.cells["level"].max() == 5
    strength = first.in_cgs().cells["B_z_left"][0] * (first.aexp / last.aexp) ** 2
    assert last.in_cgs().cells["B_z_right"] / strength == pytest.approx(1, abs=limit)
