"""Compare `preview`'s forecast with the time that `run` takes, on random scenarios.

python scripts/forecast_errors.py [SCENARIOS [FIRST_SEED]]

Run it on an idle machine, once the kernels are compiled.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

CHANNELS = {
    "duct": "",
    "chosen duct": 'dx = "auto"\ndt = "auto"\nlength = "auto"\nreceiver_length = "5 um"',
    "2-D duct": 'height = "20 um"\ndy = "4 um"\nflow = "poiseuille"\nadvection = "central"',
    "pipe": 'geometry = "pipe"\nradius = "10 um"\nflow = "poiseuille"\nsensor = "passive"',
    "sphere": 'geometry = "sphere"\nreceiver_radius = "40 um"\ndiffusion = "5e-10 m^2/s"',
}
ALPHABETS = {
    "on-off": "",
    "Manchester": "alphabet = [[1, 0], [0, 1]]",
    "4-PPM": 'modulation = "ppm"\norder = 4',
    "CSK": 'modulation = "csk"\norder = {order}',
    "MoSK": 'modulation = "mosk"\norder = 2',
    "transmitters": "",
}
RECEIVERS = {
    "dfe": 'kind = "dfe"\ncandidates = "known"',
    "threshold": 'kind = "threshold"\ncandidates = "known"',
    "sequence": 'kind = "sequence"\ncandidates = "known"',
    "covariance": 'kind = "covariance"\ncandidates = "known"',
    "sensing": 'kind = "sequence"\nestimate = ["distance"]\ndistance_bounds = ["60 um", "170 um"]',
    "tracking": 'kind = "tracking"\ndistance_bounds = ["60 um", "170 um"]',
    "candidates": 'kind = "sequence"\ncandidates = ["80 um", "100 um", "120 um", "140 um"]',
}


def random_scenario(seed: int) -> tuple[str, str]:
    """A name and a file's text. The parts take turns, so that a few seeds cover them all."""
    rng = np.random.default_rng(seed)
    names = [list(each)[seed % len(each)] for each in (CHANNELS, ALPHABETS, RECEIVERS)]
    channel, alphabet, receiver = CHANNELS[names[0]], ALPHABETS[names[1]], RECEIVERS[names[2]]

    def between(low: int, high: int) -> int:
        return round(float(np.exp(rng.uniform(np.log(low), np.log(high)))))

    symbols = between(50, 2000)
    text = f"""
        [channel]
        distance = "{rng.choice([80, 100, 120, 140])} um"
        {channel}
        [frame]
        symbol_interval = "24 s"
        sampling_interval = "{rng.choice([2, 3, 6])} s"
        data_symbols = {symbols}
        molecules = {between(300, 30_000)}
        {alphabet.format(order=rng.choice([4, 16, 64]))}
        [receiver]
        {receiver}
        [run]
        trials = {max(between(10_000, 1_000_000) // symbols, 2)}
        source = "{rng.choice(["particle", "particle", "gaussian"])}"
    """
    for number in range(rng.integers(2, 5) * (names[1] == "transmitters")):
        text += f'[[transmitters]]\ndistance = "{80 + 20 * number} um"\n'
    return ", ".join(names), text


def command(name: str, file: Path) -> float:
    """Its time, in s."""
    began, words = time.perf_counter(), [name, str(file), "--out", str(file.with_name(name))]
    subprocess.run([sys.executable, "-m", "particlesim", *words], check=True, capture_output=True)
    return time.perf_counter() - began


def main(count: int = 30, first: int = 0) -> None:
    ratios = []
    for seed in range(first, first + count):
        name, text = random_scenario(seed)
        with tempfile.TemporaryDirectory() as folder:
            (file := Path(folder, "scenario.toml")).write_text(text)
            previewing, taken = command("preview", file), command("run", file)
            forecast = pd.read_csv(Path(folder, "preview", "cost.csv"))["time"][0]
        ratios.append(forecast / taken)
        times = f"preview {previewing:.1f} s, forecast {forecast:.1f} s, run {taken:.1f} s"
        print(f"{seed:>3} {name:<40} {ratios[-1]:5.2f}  {times}", flush=True)
    print(f"Forecast over time taken: {min(ratios):.2f} to {max(ratios):.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
