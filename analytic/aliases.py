"""Array aliases, and the unit that each physical field carries."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Bits = NDArray[np.uint8]
Seed = int | np.random.SeedSequence | np.random.Generator | None

# Scenario files are converted to the unit in the annotation: SI, with molar concentrations.
Metres = Annotated[float, "m"]
Seconds = Annotated[float, "s"]
MetresPerSecond = Annotated[float, "m/s"]
SquareMetresPerSecond = Annotated[float, "m^2/s"]
PerSecond = Annotated[float, "1/s"]
PerMolarSecond = Annotated[float, "1/(M*s)"]
CubicMetresPerSecond = Annotated[float, "m^3/s"]
Pascals = Annotated[float, "Pa"]
PascalSeconds = Annotated[float, "Pa*s"]
Molar = Annotated[float, "M"]
