"""Can the Gaussian model be trusted on a short channel with slow unbinding?"""

from analytic import Channel, Frame
from particlesim import ReceiverSettings, RunSettings, Scenario, validate

scenario = Scenario(
    channel=Channel(length=20e-6, distance=8e-6, k_off=0.5),
    frame=Frame(symbol_interval=8.0, sampling_interval=0.8, molecules=24),
    receiver=ReceiverSettings(candidates=(8e-6,)),
    run=RunSettings(trials=100),
)
result = validate(scenario)
print("The engines are right:", result.tables["engines"]["passed"].all())
print(result.table[["frame.molecules", "ber_exact", "ber_particle", "ratio", "verdict"]])
