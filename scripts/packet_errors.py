"""Errors that `decode --packets` makes and predicts, for docs/packets.md.

    python scripts/packet_errors.py FOLDER  # each NAME.csv, with NAME.toml and NAME.bits
    python scripts/packet_errors.py FOLDER --time  # each whole command, against `run base`
    python scripts/packet_errors.py [--seed 3000] [--count 30]  # simulated recordings

The decoder's constants and search were chosen on seeds below 3000.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import fftconvolve, lfilter

from analytic import InputWarning
from analytic.aliases import Floats, Integers
from particlesim import Recording, decode_packets, read_recording

KINDS = ("spread", "together", "two paths", "short words", "four words", "one silent", "surge")
FINE = 16  # points a slot, on which a signal is built


class Case(NamedTuple):
    name: str
    kind: str
    recording: Recording
    packets: Any
    sent: list[Integers]


def recorded(folder: Path) -> Iterator[Case]:
    for file in sorted(folder.glob("*.toml")):
        lines = file.with_suffix(".bits").read_text().split()
        sent = [np.array([int(digit) for digit in line]) for line in lines]
        recording = read_recording(file.with_suffix(".csv"))
        yield Case(file.stem, file.stem.rpartition("-")[0], recording, file, sent)


def response(travel: float, spread: float) -> Floats:
    """Drift and diffusion past a sensor, of one slot's pumping. Both arguments are in slots."""
    age = np.arange(1, 200 * FINE) / FINE
    pulse = np.exp(-travel * (age - travel) ** 2 / (2 * spread**2 * age)) / age**0.5
    return np.convolve(pulse / pulse.sum(), np.ones(FINE))


def alphabet(rng: np.random.Generator, kind: str, length: int) -> Integers:
    if kind == "short words":
        return np.array([[[0, 0], [1, 1]], [[0, 0, 1, 1], [1, 1, 0, 0]]][rng.integers(2)])
    if kind == "four words":
        return np.eye(4, dtype=np.int64)[rng.permutation(4)].repeat(3, axis=1)
    code = rng.permutation(np.arange(length) % 2)
    return np.array([code, 1 - code])


def simulated(seed: int, kind: str) -> Case:
    """Slots of 1 s, a clock that is off, a drifting and saturating sensor, and coloured noise."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    count, length = 2 if kind == "short words" else rng.integers(3, 6), rng.choice([10, 14, 20])
    stretch, scale = 1 + rng.uniform(-0.002, 0.002), rng.choice([0.5, 1, 3])
    apart = 10 if kind == "together" else 150
    clean, packets, sent = np.zeros(4000 * FINE), [], []
    for index in range(count):
        words = alphabet(rng, kind, length)
        symbols = rng.integers(0, len(words), 100)
        preamble = rng.permutation(np.arange(14) % 2).repeat(rng.choice([6, 16]))
        start = 30 + apart * (index + rng.random())
        pumped = np.zeros(clean.size)
        slots = np.flatnonzero(np.append(preamble, words[symbols]))
        places = np.rint(FINE * (start + stretch * slots)).astype(int)
        pumped[places] = rng.normal(1, 0.05, slots.size)
        travel = scale * rng.uniform(3, 18)
        spread = rng.uniform(0.25, 0.6) * (travel / scale) ** 0.5
        pulse = response(travel, spread)
        if kind == "two paths":
            pulse = 0.6 * pulse + 0.4 * response(travel + rng.uniform(3, 10), 1.3 * spread)
        if kind == "surge":
            height, surge = rng.uniform(0.1, 0.6), response(rng.uniform(1, 2), 0.3)
            pulse += height * pulse.max() * surge / surge.max()
        is_silent = kind == "one silent" and index == 1
        clean += rng.uniform(0.5, 1) * (not is_silent) * fftconvolve(pumped, pulse)[: clean.size]
        packets.append({"start": start, "preamble": preamble, "alphabet": words, "symbols": 100})
        gray = symbols ^ symbols >> 1
        sent.append(np.column_stack([gray >> 1, gray & 1]).ravel() if len(words) == 4 else gray)

    step = rng.choice([1, 4, 16])
    times, clean = np.arange(0, clean.size, step) / FINE, clean[::step]
    slow = lfilter([1], [1, -np.exp(-step / FINE / 3)], rng.standard_normal(times.size))
    noise = rng.standard_normal(times.size) * (FINE / step) ** 0.5 + slow / slow.std()
    signal = clean / (1 + 0.05 * clean) + rng.uniform(0.01, 0.04) * (0.3 + clean) ** 0.5 * noise
    signal += rng.uniform(-0.3, 0.3) * np.sin(times / rng.uniform(300, 1000))
    recording = Recording(time=times, signal=rng.choice([-40, 700]) * signal + 1000)
    return Case(f"{kind} {seed}", kind, recording, {"slot": 1, "packets": packets}, sent)


def scored(case: Case) -> pd.DataFrame:
    began = time.process_time()
    found = decode_packets(case.recording, case.packets)
    seconds = time.process_time() - began
    errors = [int((a != b).sum()) for a, b in zip(found.bits, case.sent, strict=True)]
    table = found.tables["packets"].assign(kind=case.kind, errors=errors, seconds=seconds)
    expected = table["expected_errors"].round(1).tolist()
    weak, lost = (table["packet"][table[state]].tolist() for state in ("weak", "lost"))
    print(
        f"{case.name}: errors {errors}, expected {expected}, weak {weak}, lost {lost}", flush=True
    )
    return table


def summary(rows: pd.DataFrame) -> dict[str, float]:
    weak, rest = rows[rows["weak"]], rows[~rows["weak"] & ~rows["lost"]]
    return {
        "packets": len(rows),
        "ber": share(rows, "errors"),
        "lost": rows["lost"].sum(),
        "weak": len(weak),
        "weak ber": share(weak, "errors"),
        "weak expected": share(weak, "expected_errors"),
        "rest ber": share(rest, "errors"),
        "rest expected": share(rest, "expected_errors"),
        "rest worst": (rest["errors"] / rest["bits"]).max(),
        "CPU seconds": rows["seconds"].max(),
    }


def share(rows: pd.DataFrame, column: str) -> float:
    return float(rows[column].sum() / rows["bits"].sum()) if len(rows) else np.nan


def print_errors(cases: Iterator[Case]) -> None:
    kinds = pd.concat(map(scored, cases)).groupby("kind", sort=False)
    table = pd.DataFrame.from_dict({kind: summary(rows) for kind, rows in kinds}, "index")
    print(table.to_string(float_format="{:.3g}".format))


def command_seconds(*words: object) -> tuple[float, float]:
    """The CPU time and the wall time of a whole command."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "particlesim", *map(str, words), "--out", out]
        before = os.times()
        subprocess.run(command, check=True, capture_output=True)
        spent = os.times_result(np.subtract(os.times(), before))
    return spent.children_user + spent.children_system, spent.elapsed


def print_times(folder: Path) -> None:
    """Medians of three, each taken in turn with `run base`."""
    command_seconds("run", "base")  # fills the caches
    for file in sorted(folder.glob("*.toml")):
        commands = ("run", "base"), ("decode", file.with_suffix(".csv"), "--packets", file)
        times = [[command_seconds(*words) for words in commands] for _ in range(3)]
        base, decode = np.median(times, axis=0)
        cpu, wall = decode / base
        print(f"{file.stem}: {decode[0]:.1f} s of CPU, {cpu:.1f}× run base; wall {wall:.1f}×")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--time", action="store_true", help="time the commands on FOLDER")
    parser.add_argument("--seed", type=int, default=3000, help="the first of each kind")
    parser.add_argument("--count", type=int, default=30, help="recordings of each kind")
    options = parser.parse_args()
    warnings.simplefilter("ignore", InputWarning)
    if options.folder and not any(options.folder.glob("*.toml")):
        parser.error(f"{options.folder} holds no packet file.")
    if options.time and not options.folder:
        parser.error("--time needs a folder.")
    if options.time:
        print_times(options.folder)
    elif options.folder:
        print_errors(recorded(options.folder))
    else:
        seeds = range(options.seed, options.seed + options.count)
        print_errors(simulated(seed, kind) for kind in KINDS for seed in seeds)


if __name__ == "__main__":
    main()
