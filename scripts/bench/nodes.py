"""Several sensors against one, and a large network against `run base`."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from analytic import Channel, Sensor
from particlesim import ReceiverSettings, RunSettings, Scenario, run

from bench.commands import command
from bench.timing import Job, Row, medians

RECEIVERS = {
    "dfe": ReceiverSettings(),
    "sequence": ReceiverSettings(kind="sequence"),
    "sensing": ReceiverSettings(kind="sequence", estimate=("position",)),
}
NETWORK = """
[channel]
geometry = "network"
segments = "segments.csv"
flow = "poiseuille"
ports = [{{ node = "0-0", inflow = "10 pL/s" }}, {{ node = "{last}", pressure = "0 Pa" }}]
sensor = "passive"
receiver_length = "10 um"

[[sensors]]
position = "{last}"

[frame]
symbol_interval = "600 s"
sampling_interval = "60 s"
molecules = 20000

[receiver]
kind = "sequence"

[run]
trials = 100
"""


def trials(places: list[float], receiver: ReceiverSettings) -> Job:
    """On one worker, once the source and the receiver are prepared."""
    channel = Channel(sensors=tuple(Sensor(position=place) for place in places), position=20e-6)
    scenario = Scenario(channel=channel, receiver=receiver, run=RunSettings(trials=300))
    return lambda: run(scenario, workers=1)


def write_lattice(folder: Path, side: int = 23) -> Path:
    """A square lattice of 2 side (side − 1) pipes, each of a random length and radius."""
    rng, rows = np.random.default_rng(1), ["from, to, length (um), radius (um)"]
    for x, y in np.ndindex(side, side):
        for far_x, far_y in ((x + 1, y), (x, y + 1)):
            if max(far_x, far_y) < side:
                sizes = f"{rng.uniform(40, 200):.1f}, {rng.uniform(3, 8):.2f}"
                rows.append(f"{x}-{y}, {far_x}-{far_y}, {sizes}")
    (folder / "segments.csv").write_text("\n".join(rows) + "\n", "utf-8")
    (folder / "lattice.toml").write_text(NETWORK.format(last=f"{side - 1}-{side - 1}"), "utf-8")
    return folder / "lattice.toml"


def measure() -> Iterator[Row]:
    for name, receiver in RECEIVERS.items():
        jobs = trials([150e-6], receiver), trials([90e-6, 120e-6, 150e-6, 180e-6], receiver)
        one, four = medians(*jobs, rounds=3)
        yield Row(f"four sensors, {name}", f"{four:.2f} s", f"{four / one:.1f}× one", "≤ 5")
    with tempfile.TemporaryDirectory() as folder:
        lattice, peaks = write_lattice(Path(folder)), list[float]()
        jobs = command(lattice, peaks=peaks, name="preview"), command(lattice, peaks=peaks)
        base, *times = medians(command("base"), *jobs, rounds=1)
    memory = f", {max(peaks):.1f} GB" if peaks else ""
    for name, time, target in zip(("preview", "100 frames"), times, (20, 40), strict=True):
        ratio = f"{time / base:.1f}× run base"
        yield Row(f"1,012 segments, {name}", f"{time:.1f} s{memory}", ratio, f"≤ {target}, 2 GB")
