"""A model and a belief as tables in the recording's own units."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.ndimage import map_coordinates

from analytic.aliases import Floats
from particlesim.measured.packets.bins import Bins
from particlesim.measured.packets.detection import Belief
from particlesim.measured.packets.model import Model, Sender

_FINE = 0.25  # bins between the rows of a response


def tabulate(model: Model, belief: Belief) -> dict[str, pd.DataFrame]:
    bins, rows, decisions, responses = model.bins, [], [], []
    for number, (sender, chances) in enumerate(zip(model.senders, belief.chances, strict=True), 1):
        response, bits = _response(sender, bins), _decisions(sender, chances, bins)
        peak = response.loc[response["response"].abs().idxmax()]
        ones = bits["probability"]
        rows.append(
            {
                "packet": number,
                "start": sender.packet.start,
                "peak_delay": peak["delay"],
                "peak": peak["response"],
                "bits": len(bits),
                "expected_errors": np.minimum(ones, 1 - ones).sum(),
            }
        )
        response.insert(0, "packet", number)
        responses.append(response)
        bits.insert(0, "packet", number)
        decisions.append(bits)
    fit = model.baseline + model.signal(belief.pumpings)
    decoding = {
        "time": bins.origin + bins.step * np.flatnonzero(bins.seen),
        "signal": bins.level + bins.scale * bins.values[bins.seen],
        "fit": bins.level + bins.scale * fit[bins.seen],
    }
    return {
        "packets": pd.DataFrame(rows),
        "decisions": pd.concat(decisions, ignore_index=True),
        "responses": pd.concat(responses, ignore_index=True),
        "decoding": pd.DataFrame(decoding),
    }


def _response(sender: Sender, bins: Bins) -> pd.DataFrame:
    lags = np.arange(0, sender.response.size, _FINE)
    spline = map_coordinates(sender.response, [lags], prefilter=False, mode="grid-constant")
    return pd.DataFrame({"delay": lags * bins.step, "response": spline * bins.scale})


def _decisions(sender: Sender, chances: Floats, bins: Bins) -> pd.DataFrame:
    packet = sender.packet
    firsts = sender.track.positions[packet.preamble.size :: packet.alphabet.shape[1]]
    starts = bins.origin + bins.step * firsts.repeat(packet.labels.shape[1])
    ones = (chances @ packet.labels).ravel().clip(0, 1)
    return pd.DataFrame({"start": starts, "bit": (ones > 0.5).astype(int), "probability": ones})
