"""Tracer columns in closed form, and their fit."""

import numpy as np
from scipy import special

from particlesim import Recording, fit, load_scenario

from helpers import Z_LIMIT

CM_PER_MIN, CM2_PER_MIN = 1e-2 / 60, 1e-4 / 60
TRUTH = {"velocity": 2e-4, "diffusion": 1e-6}  # of a column 10 cm long
TIMES = np.linspace(20, 1200, 60)


def resident_step(x, t, v, d):
    """The local concentration behind an inlet of constant flux."""
    ahead, behind = ((x + sign * v * t) / np.sqrt(4 * d * t) for sign in (-1, 1))
    tail = np.sqrt(v**2 * t / (np.pi * d)) - (1 + v * (x + v * t) / d) * special.erfcx(behind) / 2
    return special.erfc(ahead) / 2 + tail * np.exp(-(ahead**2))


def flux_step(x, t, v, d):
    """The flux concentration, C − (D / v) ∂C/∂x, of the same; 0 before the step."""
    t = np.maximum(t, 1e-12)
    ahead, behind = ((x + sign * v * t) / np.sqrt(4 * d * t) for sign in (-1, 1))
    return (special.erfc(ahead) + np.exp(-(ahead**2)) * special.erfcx(behind)) / 2


def breakthrough(times=TIMES):
    return resident_step(0.1, times, *TRUTH.values())


def noisy(signal, times=TIMES, noise=0.005):
    return Recording(time=times, signal=np.random.default_rng(1).normal(signal, noise))


def fitted(recording, overrides=None, **held):
    scenario = load_scenario("tracer-column", overrides)
    return fit(recording, scenario.channel, scenario.frame, scenario.receiver, **held)


def assert_recovered(found, truth=TRUTH):
    """Within its errors, which are small enough to mean something."""
    for name, value in truth.items():
        assert abs(found.values[name] - value) < Z_LIMIT * found.errors[name] < 0.25 * abs(value)
