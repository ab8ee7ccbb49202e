"""One release through a 1-D channel in Smoldyn.

This may run under another interpreter, as old as 3.10, so it imports nothing of ours.
Usage: python smoldyn_channel.py RESULT.json < PARAMETERS.json, in µm and s.
"""

import importlib
import json
import sys
import time
from pathlib import Path

ABSENT = 3  # the exit status when Smoldyn cannot be imported

# The receiver is a slab one cell thick, which adsorbs as a plane of k_on c Δx would. A Smoldyn
# surface with an adsorption rate would reflect the molecules that it does not take.
MODEL = """\
dim 1
random_seed {seed}
boundaries 0 -1 {beyond}
# Smoldyn ran about 10% faster with these boxes than with its default.
boxsize 5
species free bound
difc free {diffusion}
drift free {velocity}
time_start 0
time_stop {stop}
time_step {dt}

start_surface inlet
action all both reflect
panel rect +0 0
end_surface

start_surface outlet
action all both absorb
panel rect -0 {length}
end_surface

start_surface edges
action all both transmit
panel rect +0 {near}
panel rect -0 {far}
end_surface

start_compartment receiver
surface edges
point {distance}
end_compartment

reaction compartment=receiver bind free -> bound {bind}
reaction unbind bound -> free {unbind}

# Just inside the inlet: on it, a molecule would be on neither side.
mol {molecules} free 1e-6

output_data counts
cmd N {steps_per_sample} molcount counts
cmd N {steps_per_sample} ifno all stop
end_file
"""


def main() -> None:
    try:
        smoldyn = importlib.import_module("smoldyn")
    except ImportError:
        sys.exit(ABSENT)
    result = Path(sys.argv[1])
    model = result.with_name("model.txt")
    model.write_text(MODEL.format(**json.load(sys.stdin)))
    simulation = smoldyn.Simulation.fromFile(model, "q")
    start = time.perf_counter()
    simulation.runSim()
    seconds = time.perf_counter() - start
    # Rows are (time, free, bound), and the first is the release itself.
    bound = [row[2] for row in simulation.getOutputData("counts")[1:]]
    result.write_text(
        json.dumps({"version": smoldyn.__version__, "seconds": seconds, "bound": bound})
    )


if __name__ == "__main__":
    main()
