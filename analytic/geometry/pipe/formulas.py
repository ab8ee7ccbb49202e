"""An endless pipe's count in a passive sensor, per molecule released at time 0."""

import math

import numpy as np

from analytic.aliases import Floats
from analytic.geometry.interface import sensors_of
from analytic.geometry.pipe.request import RoundPipe
from analytic.geometry.straight.free import share_between

_SLIGHT = 0.03  # of the peak
_WELL_MIXED = 20.0  # D d / (v a²), from which Taylor's limit is that close


def closed_form(channel: RoundPipe, times: Floats) -> Floats | None:
    """The limit that holds for `channel` to about 3% of the peak, if one does; `times` in s."""
    sensor, *others = sensors_of(channel)
    if sensor.sensor != "passive" or others or channel.position:
        return None
    size = sensor.receiver_length or channel.dx
    near, far = max(channel.distance - size / 2, 0), channel.distance + size / 2
    velocity, diffusion, shear = channel.velocity, channel.diffusion, channel.taylor_dispersion
    if diffusion and (round(channel.mixing, 9) >= _WELL_MIXED or shear <= _SLIGHT * diffusion):
        inside = share_between(near, far, times, velocity, diffusion + shear)
    elif not shear:  # the release travels as one sheet
        inside = ((near <= velocity * times) & (velocity * times < far)).astype(float)
    elif _blur(channel, far, size) <= _SLIGHT:  # it is spread evenly from 0 to 2 v t
        front = np.maximum(2 * velocity * times, 1e-300)
        inside = (np.clip(front, near, far) - near) / front
    else:
        return None
    return np.asarray(inside * np.exp(-channel.degradation * times))


def _blur(channel: RoundPipe, far: float, size: float) -> float:
    """What diffusion does to a sheared pulse, over its peak.

    It rounds off the front, and cuts the tail short by carrying molecules away from the wall.
    """
    along = 0.4 * math.sqrt(channel.diffusion * far / channel.velocity)
    return float(max((along + channel.mixing * far) / size, 0.55 * channel.mixing ** (1 / 3)))
