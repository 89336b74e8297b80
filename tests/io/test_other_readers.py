"""yt, osyris and pynbody find in RAMSES's format what `pyramses.load` finds in HDF5."""

import numpy as np
import pytest
from support import blast, particles, run, steps, vectors, zoom

import pyramses

# They warn of one another's deprecations, and leave files to the garbage collector.
pytestmark = pytest.mark.filterwarnings("ignore")
BOTH = {"outformat": "both", "output_domains": 11}


def _cluster(folder, boxlen):
    rows = np.random.default_rng(3).normal(0.0, 0.08, (600, 7))
    rows[:, :3] *= boxlen
    rows[:, 6] = np.linspace(1, 2, 600) / 600
    return particles(folder, rows) | {"boxlen": boxlen, "levelmin": 3, "levelmax": 6, "m_refine": [8.0] * 3}


CASES = {
    "gas": lambda folder: blast(3, levelmin=3, levelmax=5),
    "particles": lambda folder: _cluster(folder, 1.0),
    "zoom": lambda folder: zoom(folder / "ics", gas=True),
    "boxlen": lambda folder: (
        blast(3, units_length=3e18, units_density=2e-24) | _cluster(folder, 2.5) | {"hydro": True, "mass_sph": 1.0}
    ),
}


@pytest.fixture(
    scope="module", params=[pytest.param(name, marks=[pytest.mark.long] * (name != "zoom")) for name in CASES]
)
def snapshot(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    found = run(folder, **CASES[request.param](folder), **BOTH, **steps(3))
    assert len(set(found.cells["level"])) > 1
    return found


def by_place(positions, *columns):
    """Sorted by the position in box sizes, which comes first."""
    positions = np.asarray(positions, float)
    order = np.lexsort(np.rint(positions * 2**24))
    return np.vstack([positions, *(np.asarray(column, float) for column in columns)])[:, order]


def own_cells(snapshot, *names):
    cells = snapshot.cells
    return by_place(
        [cells[axis] / snapshot.boxlen for axis in "xyz"[: snapshot.ndim]], *(cells[name] for name in names)
    )


def assert_same_particles(snapshot, identities, positions, velocities, masses):
    order, dm = np.argsort(np.asarray(identities)), snapshot.particles["dm"]
    assert np.array_equal(np.asarray(identities)[order], dm["identity"])
    assert np.asarray(positions)[:, order] == pytest.approx(vectors(dm, "position") / snapshot.boxlen, abs=1e-13)
    np.testing.assert_allclose(np.asarray(velocities)[:, order], vectors(dm, "velocity"), rtol=1e-12)
    np.testing.assert_allclose(np.asarray(masses)[order], dm["mass"], rtol=1e-12)


def yt_cells(selection, *names):
    positions = [selection["index", axis].to_value("unitary") for axis in "xyz"]
    return by_place(positions, *(selection[name].d for name in names))


@pytest.fixture(scope="module")
def dataset(snapshot):
    import yt

    return yt.load(snapshot.path.parent)


def test_yt(snapshot, dataset):
    whole, in_cgs = dataset.all_data(), snapshot.in_cgs()
    np.testing.assert_allclose(yt_cells(whole), own_cells(snapshot), rtol=1e-12)
    assert dataset.domain_width[0].to_value("cm") == pytest.approx(snapshot.boxlen * snapshot.units["length"], rel=1e-5)
    if "density" in snapshot.cells:
        found = yt_cells(whole, ("ramses", "Density"), ("ramses", "y-velocity"), ("ramses", "Pressure"))
        np.testing.assert_allclose(found, own_cells(snapshot, "density", "velocity_y", "pressure"), rtol=1e-12)
        mass = (in_cgs.cells["density"] * in_cgs.cells["dx"] ** 3).sum()
        assert whole["gas", "mass"].sum().to_value("g") == pytest.approx(mass, rel=1e-10)
    if snapshot.particles:
        found = yt_cells(whole, ("gravity", "z-acceleration"))
        np.testing.assert_allclose(found, own_cells(snapshot, "acceleration_z"), rtol=1e-12)
        assert_same_particles(
            snapshot,
            whole["DM", "particle_identity"].d,
            [whole["DM", f"particle_position_{axis}"].to_value("unitary") for axis in "xyz"],
            [whole["DM", f"particle_velocity_{axis}"].to_value("code_velocity") for axis in "xyz"],
            whole["DM", "particle_mass"].to_value("g") / snapshot.units["density"] / snapshot.units["length"] ** 3,
        )
    if snapshot.cosmology:
        assert dataset.current_redshift == pytest.approx(1 / snapshot.aexp - 1)


@pytest.mark.parametrize("corners", [([0.5, 0.25, 0.5], [0.75, 0.5, 0.75]), ([0.0, 0.5, 0.125], [0.5, 0.625, 0.5])])
def test_a_region_in_yt_is_a_cut_of_the_whole(snapshot, dataset, corners):
    """yt picks a region's domains by their Hilbert keys."""
    part = snapshot.region(*(np.array(corners) * snapshot.boxlen))
    region = dataset.box(*(dataset.arr(corner, "unitary") for corner in corners))
    np.testing.assert_allclose(yt_cells(region), own_cells(part), rtol=1e-12)
    if "density" in part.cells:
        np.testing.assert_allclose(yt_cells(region, ("ramses", "Density")), own_cells(part, "density"), rtol=1e-12)
    if part.particles:
        assert sorted(region["DM", "particle_identity"].d) == part.particles["dm"]["identity"].tolist()


def assert_osyris_agrees(snapshot):
    import osyris

    data = osyris.RamsesDataset(int(snapshot.path.stem[-5:]), path=str(snapshot.path.parents[1])).load()
    mesh, axes, in_cgs = data["mesh"], "xyz"[: snapshot.ndim], snapshot.in_cgs()
    side = snapshot.boxlen * snapshot.units["length"]

    def components(group, name, unit):
        vector = group[name] if name in group else group[f"{name}_x"]
        return np.array([getattr(vector, axis, vector).to(unit).values for axis in axes])

    gas = [mesh["density"].to("g/cm**3").values, components(mesh, "velocity", "cm/s")[0]] if "density" in mesh else []
    found = by_place(components(mesh, "position", "cm") / side, mesh["level"].values, *gas)
    names = ["level", *["density", "velocity_x"] * ("density" in snapshot.cells)]
    expected = by_place([in_cgs.cells[axis] / side for axis in axes], *(in_cgs.cells[name] for name in names))
    np.testing.assert_allclose(found, expected, rtol=1e-12)
    if snapshot.particles:
        part, units = data["part"], snapshot.units
        assert_same_particles(
            snapshot,
            part["identity"].values,
            components(part, "position", "cm") / side,
            components(part, "velocity", "cm/s") * units["time"] / units["length"],
            part["mass"].to("g").values / units["density"] / units["length"] ** 3,
        )


def test_osyris(snapshot):
    assert_osyris_agrees(snapshot)


@pytest.mark.parametrize("ndim", [1, 2])
@pytest.mark.long
def test_osyris_in_fewer_dimensions(tmp_path, ndim):
    assert_osyris_agrees(run(tmp_path, **blast(ndim, levelmin=4, levelmax=7), **BOTH, **steps(3)))


def test_pynbody(snapshot):
    import pynbody

    pynbody.config_parser.set("ramses", "parallel-read", "1")
    data = pynbody.load(str(snapshot.path.parent))
    if "density" in snapshot.cells:
        gas = data.gas
        found = by_place(gas["pos"].T / snapshot.boxlen, gas["rho"], gas["vel"][:, 2], gas["p"])
        np.testing.assert_allclose(found, own_cells(snapshot, "density", "velocity_z", "pressure"), rtol=1e-12)
        mass = (snapshot.cells["density"] * snapshot.cells["dx"] ** 3).sum()
        assert float(gas["mass"].sum()) == pytest.approx(mass, rel=1e-12)
    if snapshot.particles:
        dm = data.dm
        assert_same_particles(snapshot, dm["iord"], dm["pos"].T / snapshot.boxlen, dm["vel"].T, dm["mass"])


def test_pyramses_itself(snapshot):
    other = pyramses.load(next(snapshot.path.parent.glob("info_*.txt")))
    assert (other.time, other.aexp, other.parameters) == (snapshot.time, snapshot.aexp, snapshot.parameters)
    assert other.units == pytest.approx(snapshot.units, rel=1e-14) and other.cosmology == snapshot.cosmology
    assert list(other.cells) == list(snapshot.cells)
    for name in snapshot.cells:
        np.testing.assert_allclose(other.cells[name], snapshot.cells[name], rtol=3e-16 * (name == "potential"))
    for group, fields in snapshot.particles.items():
        assert all(np.array_equal(other.particles[group][name], fields[name]) for name in fields)


@pytest.mark.long
@pytest.mark.parametrize("case", ["gas", "boxlen"])
def test_yt_finds_lagrangian_particles_as_tracers(tmp_path, case):
    import yt

    snapshot = run(tmp_path, **CASES[case](tmp_path), **BOTH, **steps(2), lp_count=100, nbins=8)
    whole, own = yt.load(snapshot.path.parent).all_data(), snapshot.particles["lp"]
    order = np.argsort(whole["gas_tracer", "particle_identity"].d)
    assert len(whole["io", "particle_identity"]) == 100 + 600 * (case == "boxlen")
    assert whole["gas_tracer", "particle_position_y"].to_value("unitary")[order] * snapshot.boxlen == pytest.approx(
        own["position_y"]
    )
    assert whole["gas_tracer", "particle_velocity_z"].to_value("code_velocity")[order] == pytest.approx(
        own["velocity_z"]
    )
