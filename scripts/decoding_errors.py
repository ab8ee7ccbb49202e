"""Errors that `decode` makes and predicts on recordings, for docs/decoding.md.

    python scripts/decoding_errors.py [--wide] [--tuning] [--count 90] [--skip 0]
    python scripts/decoding_errors.py --testbeds ../shared/data

The decoder's constants suit the even seeds, which --tuning runs. The default is the odd ones, which
are held out, except that seed 29 informs the warning of a likely slip, and the wide seeds 3, 51 and
71 the second pass over a weak frame.
"""

import argparse
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.signal import fftconvolve, lfilter

from analytic import InputWarning
from analytic.aliases import Bits, Floats
from particlesim import Recording, decode, read_recording
from particlesim.measured.reading.interpret import read_bits

PILOTS, SYMBOLS = 32, 400
KINDS = ("tube", "tube", "gas")
WIDE_KINDS = ("dispersion", "tanks", "two paths")  # whose pulses are several symbols wide
NOISE = {  # the range of its standard deviation, where a pulse peaks at 1
    "tube": (0.03, 0.35),
    "gas": (0.005, 0.08),
    "dispersion": (0.01, 0.12),
    "tanks": (0.01, 0.12),
    "two paths": (0.05, 0.2),
}
FINE = 48  # points a symbol, on which the signal is built
TESTBEDS = [  # the recording, its bits, the symbol interval in s, and the number of pilots
    *((f"saltwater/ook-{ms}ms.csv", f"ook-{ms}ms.bits", ms / 1000, 20) for ms in (438, 612, 1224)),
    *((f"gas/ook-{s}s.csv", "ook.bits", s, 32) for s in (5, 10, 20, 30)),
]


class Simulated(NamedTuple):
    recording: Recording  # with a nominal symbol interval of 1 s
    sent: Bits
    starts: Floats  # in s
    without_outliers: Floats  # the signal before outliers were added


def wander(rng: np.random.Generator, size: int, scale: float) -> Floats:
    """A smooth random curve of unit variance that changes over `scale` points."""
    margin = round(4 * scale)
    curve = gaussian_filter1d(rng.standard_normal(size + 2 * margin), scale)[margin:-margin]
    return np.asarray(curve * np.sqrt(2 * np.sqrt(np.pi) * scale))


def response(rng: np.random.Generator, kind: str) -> Floats:
    """One pulse over 80 symbols, with a peak of 1."""
    age = np.arange(1, 80 * FINE) / FINE
    if kind == "tube":
        # Laminar flow: the share of a slug within a sensor that its tip reaches after `travel`
        # and leaves `passage` later. It falls as 1 / t.
        travel, passage = rng.uniform(0.7, 5), rng.uniform(0.2, 1.2)
        pulse = np.minimum(age, passage) / (travel + age)
        blur = rng.uniform(0.05, 0.4)
    elif kind == "gas":
        pulse = np.exp(-age / rng.uniform(0.7, 3)) + 0.1 * np.exp(-age / 8)
        blur = rng.uniform(0.2, 0.65)
    elif kind == "dispersion":  # Taylor's, in a long pipe: a Gaussian
        pulse, blur = 1.0 * (age == age[0]), rng.uniform(1, 1.8)
    elif kind == "tanks":  # three stirred ones in series: a gamma density
        pulse, blur = age**2 * np.exp(-age / rng.uniform(1, 2.5)), 0.1
    else:  # two paths, of which the later may be the stronger
        ages = age, (age - rng.uniform(2, 4.5)).clip(0)
        paths = [each * np.exp(-each / 0.9) for each in ages]
        pulse, blur = paths[0] + rng.uniform(0.6, 1.4) * paths[1], 0.25
    pulse = np.convolve(pulse, np.ones(round(rng.uniform(0.2, 0.9) * FINE)))
    pulse = gaussian_filter1d(np.pad(pulse, (round(2 * blur * FINE), 0)), blur * FINE)
    return np.asarray(pulse / pulse.max())


def simulate(seed: int, kind: str, symbols: int = SYMBOLS) -> Simulated:
    """A frame with drifting clock, gain and baseline, uneven pulses and a saturating sensor."""
    rng, gas, tube = np.random.default_rng(seed), kind == "gas", kind == "tube"
    sent = rng.integers(0, 2, symbols).astype(np.uint8)
    rate = rng.uniform(-0.03, 0.03) * rng.choice([0.1, 1])
    rates = rate + rng.uniform(0, 0.002 if tube else 0.008) * wander(rng, symbols, 40)
    starts = rng.uniform(-1.5, 1.5) + np.cumsum(1 + rates) - 1
    released = starts + rng.uniform(0, 0.05) * rng.standard_normal(symbols)
    fine = np.arange(-10, starts[-1] + 15, 1 / FINE)
    train = np.zeros(fine.size)
    amounts = 1 + rng.uniform(0.02, 0.15) * rng.standard_normal(symbols)
    train[np.searchsorted(fine, released)] = sent * amounts
    clean = fftconvolve(train, response(rng, kind))[: fine.size]

    rate = rng.choice([3, rng.uniform(2.5, 3.6)]) if tube else rng.uniform(4, 6)
    times = np.arange(-10 + rng.uniform(), fine[-1], 1 / rate)
    log_gain = rng.uniform(0.03, 0.2) * wander(rng, times.size, rng.uniform(10, 40) * rate)
    growth = rng.uniform(0, 1.6) * times / times[-1]
    gain = np.exp(log_gain + growth if gas else log_gain)
    signal = gain * np.interp(times, fine, clean)
    signal /= 1 + rng.uniform(-0.1, 0.3) * signal / signal.max()
    signal += rng.uniform(0, 0.3) * wander(rng, times.size, 40 * rate)

    size = np.exp(rng.uniform(*np.log(NOISE[kind])))
    slow = lfilter([np.sqrt(1 - 0.8**2)], [1, -0.8], rng.standard_normal(times.size))
    noise = rng.standard_normal(times.size) + rng.uniform(0, 1) * slow
    signal += size * noise * (gain if gas else 1)
    without_outliers = signal.copy()
    if rng.uniform() < 0.4:
        outliers = rng.choice(times.size, symbols // 50, replace=False)
        signal[outliers] += rng.choice([-1, 1], outliers.size) * 10 ** rng.uniform(
            0, 2, outliers.size
        )
    recording = Recording(time=times, signal=rng.choice([-1, 1]) * signal)
    return Simulated(recording, sent, starts, without_outliers)


def linear_errors(case: Simulated, reach: tuple[int, int] = (-4, 9)) -> int:
    """Those of a linear detector fitted on the true bits and clock, with no outliers.

    It sees the signal over that `reach`, in symbols from each one's start.
    """
    times, signal = case.recording.time, case.without_outliers
    around = np.interp(case.starts[:, None] + np.arange(*reach, 1 / 3), times, signal)
    design = np.column_stack([around, np.ones(case.sent.size)])
    decided = design @ np.linalg.lstsq(design, case.sent.astype(float))[0] > 0.5
    return int((decided != case.sent)[PILOTS:].sum())


def score(seed: int, kinds: tuple[str, ...]) -> dict[str, object]:
    kind = kinds[seed // 2 % len(kinds)]
    case, began = simulate(seed, kind), time.process_time()
    found = decode(case.recording, symbol_interval=1, pilots=case.sent[:PILOTS], symbols=SYMBOLS)
    return {
        "seed": seed,
        "kind": kind,
        "linear": linear_errors(case, (-4, 9) if kind in WIDE_KINDS else (-3, 5)),
        "errors": int((found.symbols != case.sent).sum()),
        "expected": found.expected_errors,
        "warned": bool(found.warnings),
        "seconds": time.process_time() - began,
    }


def report_testbeds(folder: Path) -> None:
    for name, truth, interval, pilots in TESTBEDS:
        path = folder / name
        recording, sent = read_recording(path), read_bits(path.with_name(truth))
        found = decode(recording, symbol_interval=interval, pilots=sent[:pilots], symbols=sent.size)
        errors, warned = (found.symbols != sent).sum(), len(found.warnings)
        print(f"{name}: {errors} errors in {sent.size - pilots} bits, {warned} warnings")


def report_simulated(seeds: range, kinds: tuple[str, ...]) -> None:
    table = pd.DataFrame(score(seed, kinds) for seed in seeds)
    print(table.round(1).to_string(index=False), end="\n\n")
    for key in ("kind", "warned"):
        totals = table.groupby(key)[["linear", "errors", "expected"]].sum()
        print(totals.assign(recordings=table.groupby(key).size()).round(), end="\n\n")
    several = table[table[["errors", "expected"]].max(axis=1) >= 10]
    close = (several["errors"] / several["expected"]).between(0.5, 2)
    print(f"10 or more errors made or expected: {len(several)}, {close.sum()} within a factor of 2")
    bad = table[table["errors"] > 0.1 * (SYMBOLS - PILOTS)]
    print(f"Over 10% wrong: {len(bad)}, of which {(~bad['warned']).sum()} without a warning")
    print(f"CPU seconds: median {table['seconds'].median():.1f}, most {table['seconds'].max():.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wide", action="store_true", help="pulses several symbols wide")
    parser.add_argument("--tuning", action="store_true", help="run the even seeds")
    parser.add_argument("--count", type=int, default=90, help="how many recordings")
    parser.add_argument("--skip", type=int, default=0, help="how many to skip first")
    parser.add_argument("--testbeds", type=Path, help="decode the measured files in this folder")
    options = parser.parse_args()
    warnings.simplefilter("ignore", InputWarning)  # they are counted instead
    if options.testbeds:
        report_testbeds(options.testbeds)
        return
    first = 2 * options.skip + (0 if options.tuning else 1)
    seeds = range(first, first + 2 * options.count, 2)
    report_simulated(seeds, WIDE_KINDS if options.wide else KINDS)


if __name__ == "__main__":
    main()
