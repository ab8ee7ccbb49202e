"""Follow 300 molecules, measure how long they stay bound, and save their paths as paths.png."""

from particlesim import Scenario, draw, trace

scenario = Scenario()
result = trace(scenario, follow=300, symbols=[1])
events = result.tables["events"]
dwell = events.groupby("molecule")["time"].diff()[events["event"] == "unbind"]
print(f"Mean dwell {dwell.mean():.3f} ± {dwell.sem():.3f} s")
print(f"1 / k_off  {1 / scenario.channel.k_off:.3f} s")
draw(result)["paths"].savefig("paths.png", dpi=300)
