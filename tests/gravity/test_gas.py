"""Gas in its own field and in given ones, against exact solutions."""

import numpy as np
import problems
import pytest
from support import history, mean_error, problem, refined_box, run, steps, vectors, walls

import pyramses

GAS = {"poisson": True, "riemann": "hllc", "courant_factor": 0.8}
UNIFORM = {"nregion": 1, "d_region": 2.0, "p_region": 1.0}


def order(coarse, fine):
    return np.log2(coarse / fine)


@pytest.mark.parametrize(("ndim", "levelmin"), [(1, 6), (2, 6), (3, 5)])
def test_the_potential_converges_at_second_order_across_refinement_boundaries(tmp_path, ndim, levelmin):
    errors = []
    for level in (levelmin, levelmin + 1):
        # Wider by the buffer that the finer mesh lacks, so that the boundaries lie in the same places.
        keys = refined_box(level, 2, ndim, width=0.25) | {"nexpand": [2 ** (level - levelmin)] * 2, "epsilon": 1e-10}
        cells = run(
            tmp_path / str(level), init_function=problem(f"ripple{ndim}"), **GAS, **keys, **steps(1), nsubcycle=(1, 1)
        ).cells
        assert set(cells["level"]) == {level, level + 1, level + 2}
        excess = getattr(problems, f"ripple{ndim}")(*(cells[axis] for axis in "xyz"[:ndim]))["density"] - 1
        error = abs(cells["potential"] + excess / (np.pi * ndim))
        errors.append([error[cells["level"] == level + step].max() * np.pi * ndim for step in range(3)])
    assert max(errors[1]) < 1e-3
    assert order(*np.array(errors)).min() > 1.9


def test_an_isolated_ball_pulls_like_a_point_outside_and_a_spring_inside(tmp_path):
    ball = {f"{axis}_center": 0.9 for axis in "xyz"} | {f"length_{axis}": 0.6 for axis in "xyz"}
    keys = {**UNIFORM, **ball, **walls(*[2] * 6), **refined_box(5, 1, width=0.8, centre=0.9), "boxlen": 2.0}
    cells = run(tmp_path, **GAS, **keys, nsubcycle=1, **steps(1)).cells
    offsets = np.array([cells[axis] - 0.9 for axis in "xyz"])
    distance, mass = np.linalg.norm(offsets, axis=0), history(tmp_path)["mass"][0]
    exact = -mass * offsets / np.maximum(distance, 0.3) ** 3
    error = np.linalg.norm(vectors(cells, "acceleration") - exact, axis=0) / np.linalg.norm(exact, axis=0)
    assert np.median(error) < 3e-3
    assert cells["potential"][distance > 0.5] == pytest.approx(-mass / distance[distance > 0.5], rel=3e-3)
    assert history(tmp_path)["potential_energy"][0] == pytest.approx(-0.6 * mass**2 / 0.3, rel=0.01)


@pytest.mark.parametrize(
    "mesh", [{"levelmin": 7, "levelmax": 7}, refined_box(7, 1, ndim=1, centre=0.4)], ids=["uniform", "refined"]
)
def test_a_jeans_unstable_wave_grows_at_its_rate(tmp_path, mesh):
    keys = {"init_function": problem("jeans_mode"), "slope_type": 2, "tout": 1.0, "epsilon": 1e-8}
    snapshot = run(tmp_path, **GAS, **keys, **mesh)
    cells = snapshot.cells
    amplitude = 2 * ((cells["density"] - 1) * np.cos(2 * np.pi * cells["x"])) @ cells["dx"]
    rate = np.log(amplitude / problems.AMPLITUDE) / snapshot.time
    assert rate == pytest.approx(np.sqrt(4 * np.pi - (0.3 * 2 * np.pi) ** 2), rel=2e-3)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"centred_work": True}, 2),
        ({"isothermal": True, "t2_star": 1.660539e-24 / 1.380649e-16, "g_star": 1.0, "gamma": 1.0001}, 2),
        ({}, 1),
    ],
    ids=["centred work", "isothermal", "RAMSES's work"],
)
def test_the_order_at_which_an_atmosphere_stays_at_rest_in_a_users_field(tmp_path, keys, expected):
    field = {"init_function": problem("atmosphere"), "gravity_type": 1, "gravity_function": problem("restoring_pull")}
    errors = []
    for level in (7, 8):
        mesh = {"levelmin": level, "levelmax": level}
        cells = run(tmp_path / str(level), **GAS, **field, **keys, **mesh, slope_type=2, tout=0.5).cells
        errors.append(mean_error(cells, cells["density"], problems.atmosphere(cells["x"])["density"]))
    assert order(*errors) > expected - 0.1


def test_gas_falls_freely_in_a_constant_field_and_keeps_its_heat(tmp_path):
    keys = {"gravity_type": 1, "gravity_params": (3.0, -1.0), "nsubcycle": (1, 1), **refined_box(3, 2, ndim=2)}
    snapshot = run(tmp_path, **GAS, **UNIFORM, **keys, tout=0.3)
    assert "potential" not in snapshot.cells
    assert vectors(snapshot.cells, "velocity").T / snapshot.time - (3, -1) == pytest.approx(0, abs=1e-12)
    assert snapshot.cells["pressure"] == pytest.approx(1.0, rel=1e-12)


def test_a_users_field_may_change_in_time_and_adds_to_self_gravity(tmp_path):
    run(tmp_path, **GAS, **UNIFORM, gravity_function=problem("rising_pull"), levelmin=4, levelmax=4, tout=0.5)
    rows = history(tmp_path)
    assert rows["momentum_x"] == pytest.approx(2.0 * rows["time"] ** 2, rel=1e-12)
    assert "energy_error" not in rows.dtype.names


def test_a_users_field_with_a_wrong_name_is_refused(tmp_path):
    with pytest.raises(pyramses.PyramsesError, match=r"run.nml:\d+: the gravity function returned the unknown"):
        run(tmp_path, **GAS, **UNIFORM, gravity_function=problem("misnamed_pull"), levelmin=4, levelmax=4, tout=0.5)


def test_a_module_reads_gravity_but_cannot_change_it(tmp_path):
    class Meddler(pyramses.Module):
        def before_finer_levels(self, cells):
            assert (cells["acceleration_x"] == 3).all()
            assert (cells.aexp, cells.units["length"]) == (1, 7)
            cells["acceleration_x"] += 1

    keys = {"gravity_type": 1, "gravity_params": 3.0, "units_length": 7.0, "levelmin": 4, "levelmax": 4}
    with pytest.raises(ValueError, match="read-only"):
        run(tmp_path, plugins=[Meddler()], **GAS, **UNIFORM, **keys, **steps(1))


def test_the_point_mass_and_the_disc(tmp_path):
    keys = {**GAS, **UNIFORM, "levelmin": 4, "levelmax": 4, **steps(1)}
    cells = run(tmp_path / "point", **keys, gravity_type=2, gravity_params=(0.7, 0.1, 0.3, 0.6)).cells
    offsets = np.array([cells["x"] - 0.3, cells["y"] - 0.6])
    assert vectors(cells, "acceleration") == pytest.approx(-0.7 * offsets / (0.01 + (offsets**2).sum(axis=0)) ** 1.5)

    parsecs_and_megayears = {"units_length": 3.0856776e18, "units_time": 3.15576e13, "boxlen": 1000.0}
    cells = run(
        tmp_path / "disc", **keys, **parsecs_and_megayears, gravity_type=3, gravity_params=(1.42e-3, 5.49e-4, 180.0)
    ).cells
    height = cells["x"] - 500
    assert cells["acceleration_x"] == pytest.approx(-1.42 * height / np.hypot(height, 180) - 5.49e-4 * height)


@pytest.mark.parametrize(
    ("form", "shape"),
    [
        ("isothermal", np.ones_like),
        ("polytrope", lambda ratio: ratio**0.4),
        ("double_polytrope", lambda ratio: 1 + ratio**0.4),
        ("custom", lambda ratio: np.maximum(ratio, 1) ** 0.4),
        ("legacy", lambda ratio: ratio**0.4),
    ],
)
def test_a_barotropic_gas_has_the_temperature_of_its_density(tmp_path, form, shape):
    keys = {"barotropic_eos": True, "barotropic_eos_form": form, "init_function": problem("ripple1"), "levelmin": 5}
    keys |= {"t_eos": 200.0, "mu_gas": 2.0, "polytrope_rho": 1.2e-24, "polytrope_index": 1.4}
    keys |= {"t2_star": 100.0, "n_star": 1.2 * 0.76 / 1.660539, "g_star": 1.4}
    units = {"units_density": 1e-24, "units_length": 1e18, "units_time": 1e13}
    cells = run(tmp_path, **GAS, **keys, **units, levelmax=5, **steps(3)).cells
    kelvin = cells["pressure"] / cells["density"] * 1e10 * 1.660539e-24 / 1.380649e-16
    assert kelvin == pytest.approx(100 * shape(cells["density"] / 1.2), rel=1e-12)


def test_jeans_refine_keeps_the_jeans_length_resolved(tmp_path):
    keys = {"barotropic_eos": True, "barotropic_eos_form": "isothermal", "t_eos": 0.01 * 1.660539e-24 / 1.380649e-16}
    keys |= {
        "init_function": problem("ripple1"),
        "levelmin": 5,
        "levelmax": 12,
        "jeans_refine": [8.0] * 7,
        "nsubcycle": [1] * 7,
    }
    cells = run(tmp_path, **GAS, **keys, tout=0.7).cells
    jeans_cells = np.sqrt(np.pi * cells["pressure"]) / cells["density"] / cells["dx"]
    assert 8 < cells["level"].max() < 12
    assert 7 < jeans_cells.min() < 16
