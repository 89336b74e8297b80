"""Regions, images and units, against sums over the full arrays."""

import h5py
import numpy as np
import pytest
from support import blast, fortran_run, run, steps, vectors, walls

import pyramses
from pyramses.cli.main import main
from pyramses.io.ramses import domain_files

UNITS = {"units_density": 2e-24, "units_length": 3e18, "units_time": 1.5e13}


@pytest.fixture(scope="module")
def ball(tmp_path_factory):
    keys = blast(3, levelmin=5, levelmax=6, boxlen=1.25, outformat="both", output_domains=16)
    return run(tmp_path_factory.mktemp("ball"), **keys, **UNITS, **steps(1))


@pytest.fixture(scope="module", params=["hdf5", "original", "fortran"])
def snapshot(request, ball, tmp_path_factory):
    if request.param == "fortran":
        return pyramses.load(fortran_run("cosmo", tmp_path_factory.mktemp("fortran"))[0])
    return ball if request.param == "hdf5" else pyramses.load(ball.path.with_name("info_00002.txt"))


def places(cells):
    return np.array([cells[axis] for axis in "xyz" if axis in cells])


@pytest.mark.parametrize("seed", range(4))
def test_a_region_is_a_cut_of_the_whole(snapshot, seed):
    chance = np.random.default_rng(seed)
    lower = chance.uniform(-0.1, 0.7, (3, 1)) * snapshot.boxlen
    upper = lower + chance.uniform(0.15, 0.5, (3, 1)) * snapshot.boxlen
    part = snapshot.region(lower[:, 0], upper[:, 0])
    pairs = [(snapshot.cells, part.cells, places(snapshot.cells), "pressure")]
    pairs += [(dm, part.particles["dm"], vectors(dm, "position"), "velocity_y") for dm in snapshot.particles.values()]
    for whole, cut, at, name in pairs:
        kept = ((at >= lower) & (at < upper)).all(axis=0)
        assert np.array_equal(cut[name], whole[name][kept])
    assert len(part.cells["x"])


def test_a_region_outside_the_box_is_empty(snapshot):
    part = snapshot.region([5, 5, 5], [6, 6, 6])
    assert [len(arrays[next(iter(arrays))]) for arrays in (part.cells, *part.particles.values())] in ([0], [0, 0])


def test_a_region_reads_little(ball, monkeypatch):
    rows, domains = [], set()
    read, values = h5py.Dataset.__getitem__, domain_files.DomainFiles.values
    monkeypatch.setattr(h5py.Dataset, "__getitem__", lambda *args: rows.append(found := read(*args)) or found)
    monkeypatch.setattr(domain_files.DomainFiles, "values", lambda *args: domains.add(args[0]) or values(*args))
    corner = [0.1] * 3, [0.2] * 3
    assert len(ball.region(*corner).cells["density"]) == 8
    assert sum(one.nbytes for one in rows) < ball.path.stat().st_size / 15
    assert len(pyramses.load(ball.path.with_name("info_00002.txt")).region(*corner).cells["density"]) == 8
    assert len(domains) <= 3


@pytest.mark.parametrize("pixels", [7, 100])
@pytest.mark.parametrize("centre", [None, (0.1, 0.93, 0.2)])
def test_a_projection_keeps_the_mass(snapshot, pixels, centre):
    cells, image = snapshot.cells, snapshot.projection("density", "y", centre=centre, pixels=pixels)
    assert image.mean() * snapshot.boxlen**2 == pytest.approx((cells["density"] * cells["dx"] ** 3).sum(), rel=1e-12)


@pytest.mark.parametrize(("axis", "across", "up"), [("z", "x", "y"), ("x", "y", "z"), ("y", "x", "z")])
def test_a_slice_shows_the_cell_under_each_pixel(snapshot, axis, across, up):
    cells, side = snapshot.cells, snapshot.boxlen
    image = snapshot.slice("velocity_x", axis, pixels=64)
    in_plane = (cells[axis] - 0.5 * cells["dx"] <= 0.5 * side) & (cells[axis] + 0.5 * cells["dx"] > 0.5 * side)
    rows, columns = ((cells[name][in_plane] / side * 64).astype(int) for name in (up, across))
    assert image[rows, columns] == pytest.approx(cells["velocity_x"][in_plane], rel=1e-12, abs=1e-15)


def test_a_weighted_projection_of_a_slab(ball):
    cells, image = ball.cells, ball.projection("pressure", pixels=1, depth=1.25 / 8, weight="density")
    mass = cells["density"] * cells["dx"] ** 3 * (abs(cells["z"] - 0.625) < 1.25 / 16)
    assert image[0, 0] == pytest.approx(np.average(cells["pressure"], weights=mass), rel=1e-12)


def test_an_image_wraps_round_periodic_faces_and_ends_at_walls(tmp_path):
    keys = blast(2, levelmin=4, levelmax=5, **walls(1, 1), **steps(1))
    snapshot = run(tmp_path, **keys)
    whole, shifted = (snapshot.slice("density", centre=centre, pixels=32) for centre in (None, (0.25, 0.75)))
    assert np.isnan(shifted[:, :8]).all()
    assert shifted[:, 8:] == pytest.approx(np.roll(whole, -8, axis=0)[:, :24])


def test_a_cell_that_is_not_a_number_spoils_only_its_own_pixels(tmp_path):
    output = fortran_run("hydro", tmp_path)[0]
    snapshot = pyramses.load(output)
    cell = np.argmin(abs(snapshot.cells["z"] - 0.76) + (snapshot.cells["level"] == 3))
    for path in output.glob("hydro_*.out*"):
        path.write_bytes(
            path.read_bytes().replace(snapshot.cells["density"][cell].tobytes(), np.float64("nan").tobytes())
        )
    image = snapshot.slice("density", centre=(0.75, 0.75, snapshot.cells["z"][cell]), pixels=32)
    assert np.isnan(image).sum() == 4
    for kind in ("phase", "profile"):
        assert main(["plot", kind, str(output), "--centre", "peak", "-o", str(tmp_path / "a.png")]) == 0


def test_cgs(ball):
    in_cgs, speed = ball.in_cgs(), 3e18 / 1.5e13
    for name, unit in {"x": 3e18, "density": 2e-24, "velocity_z": speed, "pressure": 2e-24 * speed**2}.items():
        np.testing.assert_allclose(in_cgs.cells[name], ball.cells[name] * unit, rtol=1e-14)
    columns = [one.projection("density", pixels=4) for one in (in_cgs, ball)]
    np.testing.assert_allclose(columns[0], columns[1] * 2e-24 * 3e18, rtol=1e-14)
    ambient = in_cgs.slice("temperature", pixels=32)[0, 0]
    assert ambient == pytest.approx(0.1 * speed**2 * 1.66054e-24 / 1.380649e-16, rel=1e-5)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda one: one.slice("densty"), "did you mean 'density'"),
        (lambda one: one.slice("density", axis="w"), "cannot be seen along 'w'"),
        (lambda one: one.slice("density", centre=(9, 0, 0)), "within the box"),
        (lambda one: one.projection("density", width=0), "width must be above"),
        (lambda one: one.region([0, 0], [1, 1]), "two corners of 3 coordinates"),
    ],
)
def test_a_wrong_request_is_explained(ball, ask, message):
    with pytest.raises(pyramses.PyramsesError, match=message):
        ask(ball)
