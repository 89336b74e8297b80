"""The spectra of Lagrangian particles, and maps of their light."""

from dataclasses import replace

import numpy as np

from pyramses.analysis.emission import Emission, require_spectra
from pyramses.config.errors import InputError, PyramsesError
from pyramses.io.source import Source
from pyramses.modules.spectra.parameters import PARTICLES
from pyramses.plots.maps import Canvas
from pyramses.plots.panels import Axis, Curve, Frame, Graph, Map, Options
from pyramses.plots.scales import Scale, Scales

_MAPS = ("intensity", "polarisation", "index", "Q", "U")
_USUAL_FREQUENCY = {"synchrotron": 1.4e9, "compton": 2.418e17}  # the second is 1 keV
_MOST_SPECTRA, _MEAN_BINS_PER_DECADE = 3, 8
_NEAR_FREQUENCY = 1.05  # the other one from which an index is taken
_FAINTEST = 1e-3  # of the peak; a ratio means little below it
_TICKS_ACROSS = 28


def _chosen(source: Source, wanted: list[int]) -> np.ndarray:
    """By default, a few that span the numbers of shocks crossed."""
    pieces = list(source.particles(PARTICLES, ["identity", "shocks_crossed"]))
    identities, crossed = (np.concatenate([piece[name] for piece in pieces]) for name in pieces[0])
    if missing := np.setdiff1d(wanted, identities).tolist():
        raise InputError(str(source.path), f"it has no particle {missing[0]} in {PARTICLES}")
    places = np.linspace(0, len(identities) - 1, min(len(identities), _MOST_SPECTRA)).round().astype(int)
    return np.array(wanted) if wanted else identities[np.argsort(crossed, kind="stable")[places]]


def _mean_spectrum(source: Source) -> Curve:
    """By mass. Each bin's electrons are spread evenly over the logarithm of its energies."""
    logs = np.arange(-10 * _MEAN_BINS_PER_DECADE, 20 * _MEAN_BINS_PER_DECADE + 1) / _MEAN_BINS_PER_DECADE
    sums, mass = np.zeros(len(logs) - 1), 0.0
    for piece in source.particles(PARTICLES, ["energy", "number", "mass"]):
        edges = ((np.log10(piece["energy"]) - logs[0]) * _MEAN_BINS_PER_DECADE).clip(0, len(sums) - 1)
        lower, upper, weights = (
            edges[:, :-1].ravel(),
            edges[:, 1:].ravel(),
            (piece["number"].T * piece["mass"]).T.ravel(),
        )
        mass += piece["mass"].sum()
        while len(lower):
            target = lower.astype(np.int64)
            goes_on = upper > target + 1
            share = np.divide(target + 1 - lower, upper - lower, out=np.ones(len(lower)), where=goes_on)
            sums += np.bincount(target, weights * share, len(sums))
            lower, upper, weights = target[goes_on] + 1.0, upper[goes_on], (weights * (1.0 - share))[goes_on]
    chi = sums / (mass or 1.0) / np.diff(10.0**logs)
    return Curve(10.0 ** (0.5 * (logs[1:] + logs[:-1]))[chi > 0], chi[chi > 0])


def spectra(source: Source, options: Options) -> Frame:
    require_spectra(source)
    if not source.particle_counts[PARTICLES]:
        raise InputError(str(source.path), f"it has no particle in {PARTICLES}", "Draw an earlier output.")
    chosen, curves = _chosen(source, list(options.particles)), []
    for piece in source.particles(PARTICLES, ["identity", "shocks_crossed", "energy", "chi"]):
        for row in np.flatnonzero(np.isin(piece["identity"], chosen)):
            edges, crossed = piece["energy"][row], int(piece["shocks_crossed"][row])
            label = f"no. {piece['identity'][row]}, {crossed} shock{'s' * (crossed != 1)}"
            curves.append(Curve(np.sqrt(edges[1:] * edges[:-1]), piece["chi"][row], label))
    across = Axis("Electron energy [$m_e c^2$]", True)
    panels = [Graph(across, Axis("χ of a particle", True), curves)]
    if not options.particles:
        panels.append(Graph(across, Axis("χ, mean by mass", True), [_mean_spectrum(source)]))
    return Frame(Scales(source, options.in_code_units).moment, panels)


def _ticks(canvas: Canvas, light: dict[str, np.ndarray], degree: np.ndarray) -> np.ndarray:
    """Along the magnetic field that the polarisation implies, with lengths by its degree."""
    stride = max(canvas.view.pixels // _TICKS_ACROSS, 1)
    rows, columns = (
        index * stride + stride // 2 for index in np.nonzero(degree[stride // 2 :: stride, stride // 2 :: stride] > 0)
    )
    angle, reach = 0.5 * np.arctan2(light["U"], light["Q"])[rows, columns], 0.6 * stride * degree[rows, columns]
    ends = [
        canvas.along(side, ((index + 0.5)[:, None] + np.outer(reach * part, (-1, 1))) * canvas.view.pixel)
        for side, (index, part) in enumerate(((columns, np.cos(angle)), (rows, np.sin(angle))))
    ]
    return np.stack(ends, axis=-1)


def _panel(canvas: Canvas, name: str, light: dict[str, np.ndarray], higher: dict[str, np.ndarray]) -> Map:
    is_flat = canvas.source.ndim == 2
    unit = f"[erg s$^{{-1}}$ cm$^{{{-2 - is_flat}}}$ Hz$^{{-1}}$ sr$^{{-1}}$]"
    if name == "intensity":
        return canvas.map(
            light["I"], Scale(1.0, f"{'Emissivity' if is_flat else 'Intensity'} {unit}"), "inferno", False
        )
    if name in light:
        return canvas.map(light[name], Scale(1.0, f"Stokes {name} {unit}"), "RdBu_r", False)
    bright = np.where(light["I"] > _FAINTEST * light["I"].max(), light["I"], np.nan)
    if name == "index":
        index = np.log(bright / np.where(higher["I"] > 0, higher["I"], np.nan)) / np.log(_NEAR_FREQUENCY)
        return canvas.map(index, Scale(1.0, "Spectral index α, in $I ∝ ν^{-α}$"), "viridis", False)
    degree = np.hypot(light["Q"], light["U"]) / bright
    panel = canvas.map(degree, Scale(1.0, "Polarised fraction; lines along the field"), "YlOrBr", False)
    return replace(panel, lines=_ticks(canvas, light, degree), line_width=1.2)


def light_maps(process: str, source: Source, options: Options) -> Frame:
    names, frequency = options.fields or _MAPS[:1], options.frequency or _USUAL_FREQUENCY[process]
    if unknown := [name for name in names if name not in _MAPS]:
        raise PyramsesError(f"there is no map of {unknown[0]!r} for {process}, only of {', '.join(_MAPS)}")
    frequencies = [frequency, *[frequency * _NEAR_FREQUENCY] * ("index" in names)]
    emission = Emission(source, process, frequencies, options.sight or options.axis)
    canvas = Canvas(
        source,
        options._replace(axis="z") if options.sight else options,
        is_deep=True,
        is_oblique=bool(options.sight) and source.ndim == 3,
    )
    images = emission.intensities(canvas.view)
    panels = [_panel(canvas, name, images[0], images[-1]) for name in names]
    return Frame(
        f"{canvas.scales.moment}, {process.replace('compton', 'inverse Compton')} at {frequency:.3g} Hz", panels
    )
