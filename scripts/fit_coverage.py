"""How often a fit's 95% intervals hold the truth, over simulated recordings.

    python scripts/fit_coverage.py [--recordings 200] [--first-seed 1] [CASE ...]

Counts come from the exact particle engines, and columns from closed forms, so neither shares the
fit's own noise model or grid. Every fit starts far from the truth.
"""

import argparse
import time
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import signal, special

from analytic import Channel, Frame, InputWarning
from analytic.aliases import Floats
from particlesim import ReceiverSettings, Recording, fit, load_scenario, observe
from particlesim.measured.fitting.estimate import ParameterFit

Trial = tuple[ParameterFit, dict[str, float]]  # with the true values


def counted(channel: Channel, frame: Frame, names: list[str], seed: int) -> Trial:
    sent = frame.random_symbols(seed)
    counts = observe(channel, frame, sent, seed=seed).ravel()
    times = frame.sampling_interval * np.arange(1, counts.size + 1)
    truth = {name: getattr(channel, name) for name in names}
    start = replace(channel, **{name: value / 2 for name, value in truth.items()})
    settings = ReceiverSettings(estimate=tuple(names))
    return fit(Recording(time=times, signal=counts), start, frame, settings, symbols=sent), truth


def effluent_step(x: float, t: Floats, v: float, d: float) -> Floats:
    """The flux concentration after a step at the inlet of an endless column."""
    ahead, behind = ((x + sign * v * t) / np.sqrt(4 * d * t) for sign in (-1, 1))
    return np.asarray((special.erfc(ahead) + np.exp(-(ahead**2)) * special.erfcx(behind)) / 2)


def column(samples: int, memory: float, growth: float, is_normalised: bool, seed: int) -> Trial:
    """Noise of 0.5% of the step, `growth` times more at its top, correlated by `memory`."""
    truth = {"velocity": 2e-4, "diffusion": 5e-7}
    times = np.linspace(0, 1200, samples + 1)[1:]
    level = effluent_step(0.1, times, *truth.values())
    white = np.random.default_rng(seed).standard_normal(samples + 200)
    noise = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], white)[200:]
    reading = level + 0.005 * (1 + (growth - 1) * level) * noise
    recording = Recording(time=times, signal=reading if is_normalised else 7 - 3 * reading)
    mine = load_scenario("tracer-column", {"channel.sensor": "effluent"})
    return fit(recording, mine.channel, mine.frame, mine.receiver, normalised=is_normalised), truth


def pulse(seed: int) -> Trial:
    """A minute of tracer, read with 3% noise and none on the baseline."""
    truth = {"velocity": 2e-4, "diffusion": 1e-6}
    times = np.linspace(80, 2000, 97)
    rise, fall = (effluent_step(0.1, times - delay, *truth.values()) for delay in (0, 60))
    reading = (rise - fall) * np.random.default_rng(seed).normal(1, 0.03, times.size)
    settings = {"channel.sensor": "effluent", "frame.release_duration": "60 s"}
    mine = load_scenario("tracer-column", settings)
    recording = Recording(time=times, signal=reading)
    return fit(recording, mine.channel, mine.frame, mine.receiver), truth


CASES: dict[str, Callable[[int], Trial]] = {
    "late-pulse": partial(
        counted,
        Channel(diffusion=7.94e-11, velocity=1e-4, distance=5e-4, length=6e-4, advection="central"),
        Frame(symbol_interval=2, sampling_interval=0.2, molecules=5000, data_symbols=60),
        ["k_off"],
    ),
    "slow-unbinding": partial(
        counted,
        Channel(k_off=0.1, distance=40e-6, length=70e-6),
        Frame(data_symbols=60),
        ["velocity", "k_off"],
    ),
    "no-flow-2d": partial(
        counted,
        Channel(
            velocity=0, distance=8e-6, length=24e-6, height=4e-6, degradation=0.5, sensor="passive"
        ),
        Frame(symbol_interval=2, sampling_interval=0.1, molecules=1000, data_symbols=20),
        ["diffusion"],
    ),
    "column-white": partial(column, 60, 0.0, 1, True),
    "column-coloured": partial(column, 200, 0.8, 5, False),
    "column-pulse": pulse,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), metavar="CASE")
    parser.add_argument("--recordings", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=1)
    options = parser.parse_args()
    warnings.simplefilter("ignore", InputWarning)
    for case in options.cases:
        began, seeds = time.process_time(), options.first_seed + np.arange(options.recordings)
        trials = [CASES[case](seed) for seed in seeds.tolist()]
        seconds = (time.process_time() - began) / len(trials)
        print(f"{case}: {seconds:.2f} CPU seconds a recording")
        for name in trials[0][1]:
            z = np.array([(f.values[name] - true[name]) / f.errors[name] for f, true in trials])
            # An infinite error is no interval, and counts as a miss.
            is_covered = (np.abs(z) < 1.96) & np.isfinite([f.errors[name] for f, _ in trials])
            print(f"  {name}: {is_covered.mean():.1%} covered, z = {z.mean():.2f} ± {z.std():.2f}")
        ratios = [r for f, _ in trials if np.isfinite(r := f.quality["reduced_chi_squared"])]
        if ratios:
            print(f"  {len(ratios)} taken as counts, reduced χ² = {np.mean(ratios):.2f}")
        alarms = Counter(line[:34] for found, _ in trials for line in found.warnings)
        print(f"  warnings: {dict(alarms)}", flush=True)


if __name__ == "__main__":
    main()
