"""Exact solutions of the Euler equations."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq


def riemann_problem(left, right, gamma, speeds):
    """Density, velocity and pressure at each x/t, from the two states (Toro, chapter 4)."""

    def velocity_change(pressure, state):
        density, _, outer = state
        if pressure > outer:
            return (pressure - outer) * np.sqrt(2 / density / ((gamma + 1) * pressure + (gamma - 1) * outer))
        sound = np.sqrt(gamma * outer / density)
        return 2 * sound / (gamma - 1) * ((pressure / outer) ** ((gamma - 1) / (2 * gamma)) - 1)

    star = brentq(
        lambda p: velocity_change(p, left) + velocity_change(p, right) + right[1] - left[1], 1e-12, 1e6, xtol=1e-15
    )
    contact = left[1] - velocity_change(star, left)

    def right_of_contact(state, contact, speed):
        density, velocity, pressure = state
        sound, ratio = np.sqrt(gamma * pressure / density), star / pressure
        if ratio > 1:
            shock = velocity + sound * np.sqrt(((gamma + 1) * ratio + gamma - 1) / (2 * gamma))
            return state if speed > shock else (density * (shock - velocity) / (shock - contact), contact, star)
        local = np.clip(
            (2 * sound + (gamma - 1) * (speed - velocity)) / (gamma + 1),
            sound * ratio ** ((gamma - 1) / (2 * gamma)),
            sound,
        )
        expansion = (local / sound) ** (2 / (gamma - 1))
        return density * expansion, velocity + 2 * (local - sound) / (gamma - 1), pressure * expansion**gamma

    mirror = np.array([1, -1, 1])
    return np.transpose(
        [
            right_of_contact(right, contact, speed)
            if speed > contact
            else mirror * right_of_contact(mirror * left, -contact, -speed)
            for speed in speeds
        ]
    )


def sedov_blast(ndim, gamma, time, radii):
    """The shock's radius, and density, velocity and pressure at `radii`, for unit energy and density.

    The similarity equations are integrated inward from the strong shock.
    """
    growth = 2 / (ndim + 2)
    braking = (growth - 1) / growth

    def derivatives(xi, state):
        g, f, h = state[:3]
        drift = f - xi
        matrix = [[drift, g, 0], [0, drift, 1 / g], [-gamma * drift / g, 0, drift / h]]
        sources = [-(ndim - 1) * g * f / xi, -braking * f, -2 * braking]
        return [*np.linalg.solve(matrix, sources), -(0.5 * g * f * f + h / (gamma - 1)) * xi ** (ndim - 1)]

    innermost, at_shock = 0.05, [(gamma + 1) / (gamma - 1), 2 / (gamma + 1), 2 / (gamma + 1), 0]
    solution = solve_ivp(derivatives, (1, innermost), at_shock, rtol=1e-11, atol=1e-20, dense_output=True)
    core = solution.y[2, -1] / (gamma - 1) * innermost**ndim / ndim
    energy = (2, 2 * np.pi, 4 * np.pi)[ndim - 1] * (solution.y[3, -1] + core)
    radius = (time**2 / (growth**2 * energy)) ** (1 / (ndim + 2))
    speed = growth * radius / time
    g, f, h, _ = solution.sol(np.clip(radii / radius, innermost, 1))
    inside = radii < radius
    return radius, np.where(inside, g, 1), inside * f * speed, inside * h * speed**2
