"""Sweep the release size on both sources, and save the BER figure as ber.png."""

from particlesim import RunSettings, Scenario, draw, run

scenario = Scenario(
    run=RunSettings(trials=100),
    sweep={"frame.molecules": [200, 800, 2400, 6000], "run.source": ["gaussian", "particle"]},
)
result = run(scenario)
print(result.table[["frame.molecules", "engine", "ber", "ber_low", "ber_high"]])
draw(result)["ber"].savefig("ber.png", dpi=300)
