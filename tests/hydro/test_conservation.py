import numpy as np
import pytest
from support import blast, history, run, snapshots, steps, walls

DEPTHS = {1: {"levelmin": 3, "levelmax": 9}, 2: {"levelmin": 4, "levelmax": 7}, 3: {"levelmin": 3, "levelmax": 5}}


@pytest.mark.parametrize(
    ("ndim", "keys"),
    [
        (1, {}),
        (2, {}),
        (3, {}),
        (2, {"nsubcycle": (2, 1, 2), "interpol_type": 3, "difmag": 0.1, "var_region": (0.1, 0.9)}),
    ],
)
def test_subcycling_conserves_mass_momentum_and_energy(tmp_path, ndim, keys):
    cells = run(tmp_path, **blast(ndim, **DEPTHS[ndim], **keys), **steps(20)).cells
    table = history(tmp_path)
    assert len(set(table["leaf_cells"])) > 3
    for name in set(table.dtype.names) - {"step", "time", "dt", "leaf_cells", "kinetic_energy"}:
        assert abs(table[name] / table[name][0] - 1).max() < 1e-13, name
    volume = cells["dx"] ** ndim
    assert volume @ (cells["density"] * cells["velocity_x"]) == pytest.approx(table["momentum_x"][0], rel=1e-13)
    assert volume @ cells["density"] == pytest.approx(table["mass"][0], rel=1e-13)


@pytest.mark.parametrize(("interpol_var", "interpol_type"), [(1, 1), (2, 2), (2, 4)])
def test_interpolating_other_variables_still_conserves_mass_and_momentum(tmp_path, interpol_var, interpol_type):
    run(tmp_path, **blast(2, **DEPTHS[2]), interpol_var=interpol_var, interpol_type=interpol_type, **steps(10))
    for name in ("mass", "momentum_x", "momentum_y"):
        assert history(tmp_path)[name] == pytest.approx(history(tmp_path)[name][0], rel=1e-13)


def test_reflecting_walls_keep_mass_and_energy_in(tmp_path):
    run(tmp_path, **blast(2, **DEPTHS[2]), **walls(1, 1, 1, 1), tout=0.4)
    table = history(tmp_path)
    for name in ("mass", "total_energy"):
        assert table[name] == pytest.approx(table[name][0], rel=1e-13)
    assert abs(table["momentum_x"][-1] / table["momentum_x"][0] - 1) > 0.1


def test_a_blast_in_a_walled_corner_is_a_quarter_of_the_whole(tmp_path):
    still = {"u_region": (0.0, 0.0), "v_region": (0.0, 0.0), **steps(12)}
    whole = run(
        tmp_path / "whole", **blast(2, levelmin=4, levelmax=6, x_center=(0.5, 0.5), y_center=(0.5, 0.5), **still)
    ).cells
    corner = blast(2, levelmin=3, levelmax=5, boxlen=0.5, x_center=(0.5, 0.5), y_center=(0.5, 0.5), **still)
    quarter = run(tmp_path / "quarter", **corner, **walls(1, 1, 1, 1)).cells
    assert np.array_equal(quarter["pressure"], whole["pressure"][(whole["x"] < 0.5) & (whole["y"] < 0.5)])


def test_the_diagonal_symmetry_is_kept_to_the_last_bit(tmp_path):
    keys = blast(2, **DEPTHS[2], y_center=(0.5, 0.43), v_region=(0.4, 0.4), slope_type=2, interpol_type=2)
    cells = run(tmp_path, **keys, **walls(1, 1, 1, 1), tout=0.3).cells
    by_x, by_y = np.lexsort([cells["x"], cells["y"]]), np.lexsort([cells["y"], cells["x"]])
    assert np.array_equal(cells["velocity_x"][by_x], cells["velocity_y"][by_y])


def test_an_imposed_wind_replaces_the_gas_and_its_dye(tmp_path):
    wind = {"d_bound": 2.0, "u_bound": 3.0, "p_bound": 1.0, "var_bound": 0.7}
    run(
        tmp_path,
        levelmin=4,
        levelmax=6,
        err_grad_d=0.05,
        nregion=1,
        d_region=1.0,
        u_region=3.0,
        p_region=1.0,
        tout=1.5,
        **wind,
        **walls(3, 2),
    )
    cells = snapshots(tmp_path)[-1].cells
    for name, value in (("density", 2), ("velocity_x", 3), ("pressure", 1), ("scalar_00", 0.7)):
        assert cells[name] == pytest.approx(value, rel=1e-6)


def test_no_inflow_shuts_the_upwind_side_only(tmp_path):
    flow = {
        "levelmin": 6,
        "levelmax": 6,
        "nregion": 1,
        "d_region": 1.0,
        "u_region": 0.5,
        "p_region": 1.0,
        "tout": 0.2,
        **walls(2, 2),
    }
    assert run(tmp_path / "open", **flow).cells["density"] == pytest.approx(1, abs=1e-14)
    density = run(tmp_path / "shut", no_inflow=True, **flow).cells["density"]
    assert density[0] < 0.8
    assert density[-1] == pytest.approx(1, abs=1e-14)
