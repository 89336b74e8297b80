"""Structure in an expanding box, against Zel'dovich's solution and linear theory."""

import numpy as np
import pytest
from support import COSMIC_GAS, cosmic, history, mean_error, particles, run, snapshots

from pyramses.cli.main import main
from pyramses.cosmology.friedmann import Friedmann
from pyramses.io.grafic import GraficHeader, write_grafic

START, BOX_MPC = 0.02, 64.0


def plane_wave(folder, level, model, amplitude):
    """x = q - amplitude × sin(2π q) / 2π at the start."""
    side = 2**level
    q = (np.arange(side) + 0.5) / side
    header = GraficHeader(side, side, side, BOX_MPC / side, 0, 0, 0, START, model.omega_m, model.omega_l, 70.0)
    km_s = 70.0 * BOX_MPC * START * np.sqrt(model.hubble_squared(START)) * model.growth_rate(START)
    lagrangian = lagrangian_of(q, amplitude)  # the gas is given at fixed places, the particles by their origins
    fields = {f"ic_{name}": 0 * q for name in ("velcy", "velcz", "velby", "velbz")}
    fields["ic_velcx"], fields["ic_velbx"] = (
        -km_s * amplitude * np.sin(2 * np.pi * at) / (2 * np.pi) for at in (q, lagrangian)
    )
    fields["ic_deltab"] = 1 / (1 - amplitude * np.cos(2 * np.pi * lagrangian)) - 1
    folder.mkdir()
    for name, values in fields.items():
        write_grafic(folder / name, header, np.broadcast_to(values, (side,) * 3))
    return folder


def lagrangian_of(x, amplitude):
    q = x
    for _ in range(200):
        q = x + amplitude * np.sin(2 * np.pi * q) / (2 * np.pi)
    return q


def origins(snapshot, level):
    return ((snapshot.particles["dm"]["identity"] - 1) % 2**level + 0.5) / 2**level


def test_a_zeldovich_pancake_of_dark_matter(tmp_path):
    """It would cross at aexp = 1. Four particles to a cell along x keep the lattice from beating with the mesh."""
    ics, across = plane_wave(tmp_path / "ics", 5, Friedmann(1.0, 0.0), START), (np.arange(32) + 0.5) / 32
    q, y, z = (axis.ravel() for axis in np.meshgrid((np.arange(128) + 0.5) / 128, across, across))
    shift = -np.sin(2 * np.pi * q) / (2 * np.pi)
    particles(
        ics, np.c_[q + START * shift - 0.5, y - 0.5, z - 0.5, START**1.5 * shift, 0 * q, 0 * q, 0 * q + 1 / len(q)]
    )
    snapshot = run(tmp_path, **cosmic(ics, 5, filetype="ascii", aout=0.5))
    matter, a = snapshot.particles["dm"], snapshot.aexp
    assert abs(matter["position_x"] - q - a * shift).max() < 0.03 * a * shift.max()
    assert matter["position_y"] == pytest.approx(y, abs=1e-12)
    assert abs(history(tmp_path)["energy_error"]).max() < 0.01


def test_a_zeldovich_pancake_of_gas_converges_with_a_refined_middle(tmp_path):
    errors = []
    for level in (4, 5):
        ics = plane_wave(tmp_path / f"ics{level}", level, Friedmann(1.0, 0.0), START)
        keys = cosmic(ics, level, pic=False, levelmax=level + 1, m_refine=1.3, omega_b=1.0, aout=0.5, **COSMIC_GAS)
        snapshot = run(tmp_path / str(level), **keys)
        cells, a = snapshot.cells, snapshot.aexp
        assert set(cells["level"]) == {level, level + 1}
        density = 1 / (1 - a * np.cos(2 * np.pi * lagrangian_of(cells["x"], a)))
        errors.append(mean_error(cells, cells["density"], density))
    assert errors[1] < min(0.02, errors[0] / 2.5)
    # In these units a monatomic gas keeps p / ρ^(5/3); it started at T/μ = 0.01356 K / a².
    first = 0.01356 / START**2 * 1.380649e-16 / 1.660539e-24 / (BOX_MPC * 70e5 / START) ** 2
    assert np.median(cells["pressure"] / cells["density"] ** (5 / 3)) == pytest.approx(first, rel=0.05)


@pytest.mark.parametrize(
    "model", [Friedmann(0.31, 0.69), Friedmann(0.3, 0.0), Friedmann(0.6, 0.8)], ids=["flat", "open", "closed"]
)
def test_a_small_wave_grows_as_linear_theory_says_to_one_percent(tmp_path, model):
    ics = plane_wave(tmp_path / "ics", 6, model, 1e-3)
    run(tmp_path, **cosmic(ics, 6, aout=(0.1, 1.0)))
    for snapshot in snapshots(tmp_path):
        q = origins(snapshot, 6)
        amplitude = -4 * np.pi * np.mean((snapshot.particles["dm"]["position_x"] - q) * np.sin(2 * np.pi * q))
        assert amplitude == pytest.approx(1e-3 * model.growth(snapshot.aexp) / model.growth(START), rel=0.01)
    assert snapshot.aexp >= 1


def test_outputs_follow_the_expansion_factor_and_carry_their_units(tmp_path):
    assert main(["ics", str(tmp_path / "ics"), "--level", "3", "--box", "100", "--h0", "50"]) == 0
    run(tmp_path, **cosmic(tmp_path / "ics", 3, aout=0.05, delta_aout=0.08, aend=0.2))
    factors, outputs = history(tmp_path)["aexp"], snapshots(tmp_path)
    assert [output.aexp for output in outputs] == [factors[factors >= mark][0] for mark in (0, 0.05, 0.08, 0.16, 0.2)]
    assert np.diff(np.log(factors)).max() < 0.11
    last = outputs[-1]
    assert (last.cosmology["h0"], last.cosmology["box_size"]) == pytest.approx((50, 100))
    assert last.units["length"] == pytest.approx(last.aexp * 200 * 3.0857e24, rel=1e-4)
    four_pi_g = 4 * np.pi * 6.674e-8 * last.units["density"] * last.units["time"] ** 2
    assert four_pi_g == pytest.approx(1.5 * 0.31 * last.aexp, rel=2e-3)
