"""The adaptive link against the smallest fixed release that meets the same BER target.

Run it with the checkout's Python; it takes a few minutes.
"""

from dataclasses import replace

import numpy as np

from particlesim import LinkSettings, load_scenario, run

scenario = load_scenario("adaptive-link", {"run.trials": 200})
target = scenario.link.target_ber
adaptive = run(scenario, progress=True).table.iloc[0]
sweep = {"frame.molecules": [400, 475, 550, 625, 700]}
fixed = run(replace(scenario, link=LinkSettings(), sweep=sweep), progress=True).table


def release_for(ber: float, column: str) -> float:
    """Where the fixed link's curve crosses `ber`; NaN outside the sweep."""
    curve = -np.log(fixed[column])
    return float(np.interp(-np.log(ber), curve, fixed["frame.molecules"], np.nan, np.nan))


print(fixed[["frame.molecules", "ber", "ber_low", "ber_high"]])
print(adaptive.filter(regex="^(ber|mean_release)"))
for name, ber in (("the target", target), ("the adaptive link's own BER", adaptive["ber"])):
    best, low, high = (release_for(ber, column) for column in ("ber", "ber_low", "ber_high"))
    saving = 1 - adaptive["mean_release"] / np.array([best, low, high])
    print(
        f"For {name}, {ber:.2g}, a fixed release needs {best:.0f} ({low:.0f} to {high:.0f}). "
        f"Saving: {saving[0]:.0%} ({saving[1]:.0%} to {saving[2]:.0%})"
    )
