import numpy as np
import pytest
from support import history, run

from pyramses import PyramsesError

START = {"levelmin": 5, "levelmax": 5, "nstepmax": 0}


@pytest.mark.parametrize("exponent", [1.0, 2.0, 3.5, 10.0])
def test_a_region_has_its_norm(tmp_path, exponent):
    shape = {
        "x_center": (0, 0.4),
        "y_center": (0, 0.5),
        "length_x": (9, 0.61),
        "length_y": (9, 0.33),
        "exp_region": (10, exponent),
    }
    cells = run(tmp_path, nregion=2, d_region=(1, 2), p_region=(1, 3), v_region=(0, 0.5), **shape, **START).cells
    scaled = [(cells["x"] - 0.4) / 0.305, (cells["y"] - 0.5) / 0.165]
    inside = np.linalg.norm(scaled, np.inf if exponent == 10 else exponent, axis=0) < 1
    assert np.array_equal(cells["density"], 1.0 + inside)
    assert cells["pressure"] == pytest.approx(1.0 + 2 * inside)
    assert np.array_equal(cells["velocity_y"], 0.5 * inside)


def test_a_point_adds_its_mass_and_energy_on_any_level(tmp_path):
    point = {
        "region_type": ("square", "point"),
        "x_center": (0, 0.37),
        "y_center": (0, 0.52),
        "d_region": (1, 0.25),
        "p_region": (0.4, 0.8),
    }
    cells = run(tmp_path, nregion=2, levelmin=3, levelmax=7, err_grad_p=0.1, nstepmax=0, **point).cells
    assert np.count_nonzero(cells["density"] > 1) == 4
    assert (history(tmp_path)["mass"][0], history(tmp_path)["total_energy"][0]) == pytest.approx((1.25, 3.0))


def with_function(folder, source, **keys):
    (folder / "start.py").write_text("import numpy as np\n" + source)
    return run(folder, init_function="start.py:start", **START, **keys)


def test_a_function_shows_dimensions_and_scalars_and_lies_over_the_regions(tmp_path):
    snapshot = with_function(
        tmp_path,
        "def start(y, dx, power=2): return {'density': 1 + y**power, 'scalar_01': dx}",
        nregion=1,
        p_region=3.0,
    )
    cells = snapshot.cells
    assert snapshot.ndim == 2
    assert np.array_equal(cells["density"], 1 + cells["y"] ** 2)
    assert [cells[name].mean() for name in ("pressure", "scalar_00", "scalar_01")] == pytest.approx([3, 0, 1 / 32])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def stat(x): pass", "defines no start\n  Did you mean stat"),
        ("start = 3", "is not a function"),
        ("def start(r): pass", "has the argument r"),
        ("def start(x): pass", "returned NoneType"),
        ("def start(x): return {'density': 1, 'presure': 1}", "Did you mean 'pressure'"),
        ("def start(x): return {'density': 1}", "returned no pressure"),
        ("def start(x): return {'density': np.ones(7), 'pressure': 1}", "neither a number nor an array like x"),
        ("def start(x): return {'density': 0.9 - x, 'pressure': 1}", r"returned density=-0\.02\d* at \(0\.92"),
        ("def start(x): return {'density': 1, 'pressure': np.nan}", "returned pressure=nan"),
    ],
)
def test_a_faulty_function_is_explained(tmp_path, source, message):
    with pytest.raises(PyramsesError, match=rf"(?s)run\.nml:\d+: .*{message}"):
        with_function(tmp_path, source)
    assert not list(tmp_path.glob("output*"))
