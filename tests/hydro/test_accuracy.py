"""Whole runs against exact solutions."""

import numpy as np
import problems
import pytest
from exact_solutions import riemann_problem, sedov_blast
from support import mean_error, problem, run, walls

from pyramses.hydro.riemann import RIEMANN_SOLVERS

SOD = {"nregion": 2, "x_center": (0.25, 0.75), "length_x": (0.5, 0.5), "d_region": (1.0, 0.125), "p_region": (1.0, 0.1)}
HLLC = {"riemann": "hllc", "courant_factor": 0.8}


def patch(ndim):
    """A refined region that stays in place."""
    return {"m_refine": 0, "r_refine": 0.5, "nexpand": 0, "exp_refine": 10} | {
        f"{axis}_refine": 0.5 for axis in "xyz"[:ndim]
    }


def wave_errors(folder, name, speed, levels, refined, field="density", **keys):
    """The error after half a unit of time, relative to the wave, for each base level."""
    errors = []
    for level in levels:
        snapshot = run(
            folder / str(level), init_function=problem(name), levelmin=level, levelmax=level + refined, tout=0.5, **keys
        )
        cells = snapshot.cells
        assert len(set(cells["level"])) == 1 + refined
        x, *others = (cells[axis] for axis in "xyz"[: snapshot.ndim])
        exact = getattr(problems, name)(x - speed * snapshot.time, *others)[field]
        errors.append(mean_error(cells, cells[field], exact) / np.ptp(exact))
    return errors


def order(errors):
    return np.log2(errors[0] / errors[1])


@pytest.mark.parametrize("riemann", RIEMANN_SOLVERS)
def test_a_sound_wave_converges_at_second_order_with_every_solver(tmp_path, riemann):
    errors = wave_errors(tmp_path, "sound_wave", 1, (6, 7), False, riemann=riemann, slope_type=2, courant_factor=0.8)
    assert order(errors) > 1.9
    assert errors[1] < 1e-4


@pytest.mark.parametrize(
    ("slope_type", "least", "most"), [(0, 0.9, 1.1), (1, 1.8, 2.3), (3, 1.9, 2.3), (7, 1.9, 2.3), (8, 1.9, 2.3)]
)
def test_each_slope_has_its_order(tmp_path, slope_type, least, most):
    assert least < order(wave_errors(tmp_path, "sound_wave", 1, (7, 8), False, slope_type=slope_type, **HLLC)) < most


@pytest.mark.parametrize("nsubcycle", [1, 2])
def test_a_sound_wave_converges_across_a_refinement_boundary(tmp_path, nsubcycle):
    keys = {"slope_type": 2, "interpol_type": 2, "nsubcycle": nsubcycle, **patch(1), **HLLC}
    errors = wave_errors(tmp_path, "sound_wave", 1, (7, 8), True, **keys)
    assert order(errors) > 1.9
    assert errors[1] < 1e-4


@pytest.mark.parametrize("refined", [False, True])
def test_an_oblique_wave_converges(tmp_path, refined):
    keys = {"slope_type": 2, "interpol_type": 2, "nsubcycle": 1, **(patch(2) if refined else {}), **HLLC}
    errors = wave_errors(tmp_path, "oblique_sound_wave", 2**0.5, (6, 7), refined, **keys)
    assert order(errors) > 1.9
    assert errors[1] < 5e-4


def test_an_entropy_wave_converges_in_three_dimensions(tmp_path):
    errors = wave_errors(tmp_path, "entropy_wave", 1, (4, 5), False, slope_type=2, **HLLC)
    assert order(errors) > 1.8


def test_scalars_converge_and_keep_their_sum(tmp_path):
    assert order(wave_errors(tmp_path, "dyed_wave", 1, (6, 7), False, "scalar_01", slope_type=2, **HLLC)) > 1.8
    cells = run(
        tmp_path, init_function=problem("dyed_wave"), levelmin=5, levelmax=6, tout=0.5, slope_type=2, **patch(1), **HLLC
    ).cells
    assert cells["scalar_00"] + cells["scalar_01"] == pytest.approx(1, abs=1e-13)


@pytest.mark.parametrize("riemann", RIEMANN_SOLVERS)
def test_sod_matches_the_exact_solution(tmp_path, riemann):
    refinement = {"levelmin": 5, "levelmax": 10, "err_grad_d": 0.005, "interpol_type": 2}
    snapshot = run(
        tmp_path, **SOD, **walls(2, 2), **refinement, riemann=riemann, slope_type=2, courant_factor=0.8, tout=0.2
    )
    cells = snapshot.cells
    exact = riemann_problem((1, 0, 1), (0.125, 0, 0.1), 1.4, (cells["x"] - 0.5) / snapshot.time)
    for name, expected in zip(("density", "velocity_x", "pressure"), exact, strict=True):
        assert mean_error(cells, cells[name], expected) < 1.5e-3
    assert len(cells["x"]) < 400


def test_the_sedov_solution_has_the_published_radius():
    assert sedov_blast(3, 1.4, 1.0, np.ones(1))[0] == pytest.approx(1.033, abs=1e-3)


@pytest.mark.parametrize(
    ("ndim", "level", "time"), [(1, 9, 0.3), (2, 7, 0.15), pytest.param(3, 6, 0.1, marks=pytest.mark.long)]
)
def test_sedov_converges_to_the_similarity_solution(tmp_path, ndim, level, time):
    """The blast is in a corner of a reflecting box. With a shock, the mean error falls at first order at best."""
    point = {"nregion": 2, "region_type": ("square", "point"), "d_region": (1.0, 0.0), "p_region": (1e-6, 0.4)}
    errors = []
    for levelmax in (level - 1, level):
        mesh = {"ndim": ndim, "boxlen": 0.5, "levelmin": levelmax - 1, "levelmax": levelmax, "err_grad_p": 0.1}
        snapshot = run(tmp_path / str(levelmax), **point, **mesh, **walls(*[1] * 2 * ndim), **HLLC, tout=time)
        cells = snapshot.cells
        radii = np.sqrt(sum(cells[axis] ** 2 for axis in "xyz"[:ndim]))
        shock, density, _, pressure = sedov_blast(ndim, 1.4, snapshot.time, radii)
        errors.append(mean_error(cells, cells["density"], density))
    assert order(errors) > 0.4
    shock_area = (1, np.pi / 2 * shock, np.pi / 2 * shock**2)[ndim - 1]
    assert errors[1] < (6 - 1) * 2 * cells["dx"].min() * shock_area / 0.5**ndim  # the jump, misplaced by two cells
    halfway_up = cells["density"] > 0.5 * (1 + cells["density"].max())
    assert radii[halfway_up].max() == pytest.approx(shock, abs=2 * cells["dx"].min())
    core = radii < 0.5 * shock
    assert cells["pressure"][core].mean() == pytest.approx(pressure[core].mean(), rel=0.05)


def test_pressure_fix_keeps_a_cold_flow_adiabatic(tmp_path):
    errors = {}
    for fix in (False, True):
        keys = {"pressure_fix": fix, "beta_fix": 0.5 * fix, "slope_type": 2, **HLLC}
        cells = run(
            tmp_path / str(fix), init_function=problem("cold_flow"), levelmin=7, levelmax=7, tout=0.05, **keys
        ).cells
        errors[fix] = np.median(abs(cells["pressure"] / cells["density"] ** 1.4 / 1e-8 - 1))
    assert errors[True] < 0.01
    assert errors[False] > 10


def test_difmag_damps_the_ringing_behind_a_slow_shock(tmp_path):
    ringing = []
    for difmag in (0.0, 0.3):
        keys = SOD | {"d_region": (3.86, 1.0), "u_region": (-0.81, -3.44), "p_region": (10.33, 1.0), "slope_type": 2}
        cells = run(
            tmp_path / str(difmag), levelmin=7, levelmax=7, tout=1.0, difmag=difmag, **keys, **walls(2, 2), **HLLC
        ).cells
        ringing.append(np.ptp(cells["pressure"][(cells["x"] > 0.1) & (cells["x"] < 0.5)]))
    assert ringing[1] < 0.5 * ringing[0]
