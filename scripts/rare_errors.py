"""Importance sampling against counting, and how often its intervals hold the truth.

Run it with the checkout's Python; it takes about half an hour.
"""

import warnings
from dataclasses import replace
from typing import Any

from analytic import Channel, Frame, InputWarning
from particlesim import ReceiverSettings, RunSettings, Scenario, run

# Each with the molecules that give a BER near 1e-2, 1e-4 and 1e-6.
CASES = {
    "paper": (Channel(), Frame(), 2, (3200, 8800, 14_600)),
    "slow unbinding": (Channel(k_off=0.3), Frame(), 4, (7000, 17_000, 27_000)),
    "no flow, background": (
        Channel(velocity=0, distance=20e-6, length=60e-6, sensor="passive", background=2),
        Frame(symbol_interval=9.6, release_duration=3.2),
        12,
        (900, 2300, 3800),
    ),
}
RUNS, FRAMES = 200, 5


def row(scenario: Scenario, **settings: Any) -> Any:
    return run(replace(scenario, run=RunSettings(**settings))).table.iloc[0]


def shown(row: Any) -> str:
    return f"{row.ber:.3e} ({row.ber_low:.3e} to {row.ber_high:.3e})"


def main() -> None:
    warnings.simplefilter("ignore", InputWarning)
    for name, (channel, frame, memory, sizes) in CASES.items():
        for molecules in sizes:
            scenario = Scenario(
                channel=channel,
                frame=replace(frame, molecules=molecules),
                receiver=ReceiverSettings(candidates="known", memory=memory),
            )
            counted = row(scenario, trials=60_000, target_errors=10_000)
            truth = row(scenario, estimator="importance", trials=1000, seed=0)
            short = [
                row(scenario, estimator="importance", trials=FRAMES, seed=seed + 1)
                for seed in range(RUNS)
            ]
            covered = sum(each.ber_low <= truth.ber <= each.ber_high for each in short)
            print(
                f"{name}, {molecules}: counted {shown(counted)}, weighted {shown(truth)}; "
                f"{covered / RUNS:.1%} of {RUNS} runs of {FRAMES} frames cover",
                flush=True,
            )


if __name__ == "__main__":
    main()
