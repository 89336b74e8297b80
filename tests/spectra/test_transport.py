"""Particles follow the gas, through levels and up to walls."""

import numpy as np
import pytest
from lagrangian import flow
from support import ROOT, blast, history, refined_box, run, snapshots, steps, vectors, walls

import pyramses

TRACERS = {"nbins": 0}


def exact_abscissa(time):
    """From 0, at the speed 2 + sin(pi x)."""
    phase = np.pi * (3**0.5 + 9 * time) / (6 * 3**0.5)
    return 2 / np.pi * np.arctan(0.5 * (3**0.5 * np.tan(phase) - 1)) + 2 * np.round(phase / np.pi)


def advection_errors(folder, levels, *overrides):
    errors = []
    for level in levels:
        where = [f"levelmin={level}", f"levelmax={level}", f"output_dir={folder / str(level)}"]
        pyramses.Simulation.from_namelist(ROOT / "namelists/lp_advection.nml", overrides=[*where, *overrides]).run()
        snapshot = snapshots(folder / str(level))[-1]
        error = snapshot.particles["lp"]["position_y"][0] - 1 - exact_abscissa(snapshot.time)
        errors.append(abs((error + 1) % 2 - 1))
    return np.array(errors)


def test_the_exact_solution_is_the_papers():
    assert exact_abscissa(10.0) == pytest.approx(17.4925946662, abs=1e-10)


@pytest.mark.parametrize(
    ("integrator", "interpolation", "end", "least", "most"),
    [
        ("rk2", "linear", 1.5, 1.9, 2.1),
        ("rk3", "cubic", 1.5, 2.9, 4.1),
        pytest.param("rk3", "quadratic", 10, 2.9, 4.1, marks=pytest.mark.long),
        pytest.param("rk3", "linear", 10, 1.9, 2.1, marks=pytest.mark.long),
    ],
)
def test_advection_converges(tmp_path, integrator, interpolation, end, least, most):
    method = f"lp_integrator={integrator}", f"lp_interpolation={interpolation}", "nbins=0", f"tout={end}"
    errors = advection_errors(tmp_path, (4, 5, 6), *method)
    orders = np.log2(errors[:-1] / errors[1:])
    assert ((least < orders) & (orders < most)).all(), errors


def test_a_wheel_turns_particles_through_three_levels(tmp_path):
    """The refined boxes are off the axis. Interpolation is exact for this flow, also across their edges."""
    keys = flow("wheel", 4, static_gas=True, tout=2.0, **TRACERS) | refined_box(4, 2, ndim=2, width=0.3, centre=0.62)
    disc = {"lp_count": 300, "lp_length_x": 0.7, "lp_length_y": 0.7, "lp_exp_region": 2}
    run(tmp_path, **keys, **disc, interpol_type=3)
    first, last = snapshots(tmp_path)
    before, after = ([1, 1j] @ (vectors(one.particles["lp"], "position") - 0.5) for one in (first, last))
    assert set(last.cells["level"]) == {4, 5, 6}
    assert abs(after - before * np.exp(1j * last.time)).max() < 1.2e-4  # Heun's error on the base level
    assert np.array_equal(first.cells["velocity_x"], last.cells["velocity_x"])


def test_a_tracer_keeps_the_mass_to_its_left_in_a_shock_tube(tmp_path):
    tube = {
        "nregion": 2,
        "x_center": (0.25, 0.75),
        "length_x": (0.5, 0.5),
        "d_region": (1, 0.125),
        "p_region": (1, 0.1),
    }
    keys = {"levelmin": 5, "levelmax": 9, "err_grad_d": 0.01, "riemann": "hllc", "tout": 0.4, **walls(1, 1)}
    run(tmp_path, **tube, **keys, **TRACERS, lp_count=200)  # by then the shock has come back from the wall
    masses = []
    for snapshot in snapshots(tmp_path):
        cells, order = snapshot.cells, np.argsort(snapshot.cells["x"])
        edges, left = (np.append(0, np.cumsum(part[order])) for part in (cells["dx"], cells["dx"] * cells["density"]))
        masses.append(np.interp(snapshot.particles["lp"]["position_x"], edges, left))
    assert abs(masses[1] - masses[0]).max() < 2e-3
    assert abs(np.diff([one.particles["lp"]["position_x"] for one in snapshots(tmp_path)], axis=0)).max() > 0.3


def test_particles_leave_by_an_open_face(tmp_path, capsys):
    snapshot = run(tmp_path, **flow("slope", 4, static_gas=True, tout=0.4, **walls(2, 2)), **TRACERS, lp_count=500)
    first, last = (one.particles["lp"] for one in snapshots(tmp_path))
    staying = first["position_x"] + snapshot.time < 1
    assert last["identity"].tolist() == first["identity"][staying].tolist()
    assert last["position_x"] == pytest.approx(first["position_x"][staying] + snapshot.time, abs=1e-14)
    assert history(tmp_path)["lp_particles"][[0, -1]].tolist() == [500, staying.sum()]


def test_frozen_gas_does_not_fall(tmp_path):
    keys = {"poisson": True, "gravity_type": 1, "gravity_params": (1.0,), "levelmin": 4, "levelmax": 4}
    run(tmp_path, **blast(1), **keys, static_gas=True, **steps(3))
    first, last = snapshots(tmp_path)
    assert last.time > 0
    assert [name for name in first.cells if not np.array_equal(first.cells[name], last.cells[name])] == [
        "acceleration_x"
    ]


@pytest.mark.parametrize(("integrator", "interpolation", "order"), [("rk2", "linear", 2), ("rk3", "cubic", 3)])
def test_where_interpolation_is_exact_the_integrators_order_shows(tmp_path, integrator, interpolation, order):
    keys = {"lp_count": 1, "lp_x_center": 0.7, "lp_integrator": integrator, "lp_interpolation": interpolation}
    errors, lengths = [], []
    for level in (4, 5):
        last = run(tmp_path / str(level), **flow("wheel", level, static_gas=True, tout=2.0), **TRACERS, **keys)
        errors.append(abs([1, 1j] @ (vectors(last.particles["lp"], "position") - 0.5) - 0.2 * np.exp(1j * last.time)))
        lengths.append(last.time / last.nstep_coarse)
    assert np.log(errors[0] / errors[1]) / np.log(lengths[0] / lengths[1]) == pytest.approx(order, abs=0.05)
