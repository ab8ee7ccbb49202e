import re

import numpy as np
import pytest

from analytic import Chain, Channel, Frame, InputError, Releases, block_response
from particlesim import observe


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Channel(diffusion=np.nan), "channel.diffusion is nan"),
        (lambda: Channel(velocity=-1e-6), "channel.velocity"),
        (lambda: Channel(distance="150"), "needs a unit"),
        (lambda: Channel(distance=300e-6, length=300e-6), "0 to 299 um"),
        (lambda: Channel(length=300.5e-6, dx=1e-6), "301 um"),
        (lambda: Channel(dx=1e-12), "limit"),
        (lambda: Channel(dt=0.01), "8.62 ms"),
        (lambda: Frame(molecules=2.5), "whole number"),
        (lambda: Frame(molecules=True), "whole number"),
        (lambda: Frame(pilots=[1, 2]), "0 and 1"),
        (lambda: Frame(sampling_interval=2.5), 'sampling_interval = "2 s"'),
        (lambda: block_response(Channel(dt=0.7e-3), Frame()), "channel.dt"),
        (lambda: Chain([[0.5, 0.5], [0, 1]], observed=[0], dt=1), "transpose"),
        (lambda: Chain([[np.nan]], observed=[0], dt=1), "NaN"),
        (lambda: Chain([[1]], observed=[1], dt=1), "observed"),
        (lambda: Chain([[1]], inlet=[0.5], observed=[0], dt=1), "sum to 1"),
        (lambda: Releases(steps=[0.5], counts=1), "whole numbers"),
        (lambda: observe(Channel(), Frame(), [1, 0.5]), "0 and 1"),
        (lambda: observe(Channel(), Frame(), [1], source="strid"), "Did you mean stride"),
        (lambda: observe(Channel(), Frame(), [1], seed=-1), "seed"),
    ],
)
def test_bad_input_names_the_cause(make, message):
    with pytest.raises(InputError, match=re.escape(message)):
        make()


def test_an_outgoing_probability_of_exactly_one_works():
    assert Channel(dt=1 / 116).chain().Q.diagonal().min() == pytest.approx(0, abs=1e-15)
