"""The UV background: what it does to an atom of H I, He I and He II, and how much it weakens the cooling by metals."""

from typing import NamedTuple

import numpy as np

from pyramses.modules.cooling.parameters import CoolingParameters

# Courty's fits to Haardt & Madau (1996), as RAMSES distributes them: log10 of each rate, by powers of the redshift
_IONISATION_FITS = (
    (-13.5857, 1.24475, 0.187739, -0.430409, 0.152544, -0.0246448, 0.00192622, -5.89772e-05),
    (-14.0242, 1.99211, -0.490766, -0.122646, 0.0776501, -0.0146310, 0.00123335, -3.96066e-05),
    (-15.6627, 0.128240, 1.65633, -1.23799, 0.372157, -0.0561687, 0.00422696, -0.000126344),
)
_HEATING_FITS = (
    (-24.8422, 1.50750, -0.0699428, -0.308682, 0.122196, -0.0205179, 0.00163695, -5.08050e-05),
    (-25.0252, 1.79577, -0.159054, -0.300924, 0.125343, -0.0214598, 0.00173377, -5.43576e-05),
    (-26.4168, 0.0479454, 1.70948, -1.26395, 0.378922, -0.0570957, 0.00428897, -0.000127909),
)
# That background's strength against metals, by redshift, from the same source
_REDSHIFTS = (0.0, 0.27, 0.62, 1.05, 1.61, 2.01, 3.02, 4.11, 5.18, 6.14, 6.86, 7.65, 8.52, 9.5)
_STRENGTHS = (0.050, 0.106, 0.216, 0.411, 0.695, 0.852, 1.085, 1.323, 1.517, 1.598, 1.561, 1.381, 0.940, 0.0)


class Background(NamedTuple):
    ionisation: tuple[float, ...]  # in 1/s
    heating: tuple[float, ...]  # in erg/s
    strength: float  # about its intensity over 1e-22

    @classmethod
    def of(cls, given: CoolingParameters, redshift: float) -> "Background":
        if redshift >= given.z_reion and redshift > 0:
            return cls((0.0,) * 3, (0.0,) * 3, 0.0)
        if not given.haardt_madau:
            growth = min(4.0 / (1.0 + redshift), 1.0, ((1.0 + redshift) / 3.0) ** 3)
            return _power_law(1e-21 * given.j21 * growth, given.a_spec)
        onset = 20.0 * (redshift / given.z_reion) ** 6 if redshift > 0 else 0.0
        logs = np.polynomial.polynomial.polyval(max(redshift, 0.0), np.transpose(_IONISATION_FITS + _HEATING_FITS))
        rates = (10.0 ** (logs - onset)).tolist()
        return cls(tuple(rates[:3]), tuple(rates[3:]), float(np.interp(redshift, _REDSHIFTS, _STRENGTHS)))


def _power_law(intensity: float, index: float) -> Background:
    """The integrals over the cross-sections that Theuns et al. (1998) give."""
    neutral, ionised = 0.553**index, 0.249**index  # helium's thresholds
    ionisation = (
        1.26e10 / (3.0 + index),
        1.48e10 * neutral * (1.66 / (index + 2.05) - 0.66 / (index + 3.05)),
        3.34e9 * ionised / (3.0 + index),
    )
    heating = (
        0.291 / ((2.0 + index) * (3.0 + index)),
        0.584 * neutral * (1.66 / (index + 1.05) - 2.32 / (index + 2.05) + 0.66 / (index + 3.05)),
        0.292 * ionised / ((2.0 + index) * (3.0 + index)),
    )
    return Background(
        tuple(intensity * rate for rate in ionisation), tuple(intensity * rate for rate in heating), intensity / 1e-22
    )
