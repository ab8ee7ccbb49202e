"""The saved progress of a run, from which it resumes.

Each finished batch appends its points' running sums, and any rows for its frames, as one line. A
line cut short by a crash or a full disk fails its checksum, and it and all after it are done again.
"""

import json
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from analytic.inputs.errors import warn
from particlesim.files import write_atomically
from particlesim.trials.scores import Outcome


class Journal:
    def __init__(self, path: Path, stamp: str) -> None:
        """Progress saved under another `stamp` came from other code, and is not taken up."""
        self._path, self._header = path, _line(stamp)
        self._saved: dict[int, int] = {}  # how many of each point's batches of rows

    def restore(self, outcomes: Mapping[int, Outcome]) -> None:
        """Bring `outcomes` up to what was saved, and leave one whole line to append after."""
        if self._path.exists():
            with self._path.open("rb") as file:
                if not (is_ours := file.readline() == self._header):
                    warn(
                        f"{self._path.parent} was made with another version of particlesim or of "
                        "your own code, or that cannot be ruled out. The run starts again."
                    )
                for line in file if is_ours else ():
                    checksum, _, text = line.partition(b" ")
                    if checksum != b"%08x" % zlib.crc32(text):
                        break
                    for index, sums, stopped_by, rows in json.loads(text):
                        outcomes[index].rows += rows
                        outcomes[index].sums = {key: np.asarray(sums[key])[()] for key in sums}
                        outcomes[index].stopped_by = stopped_by
        self.rewrite(outcomes)

    def append(self, outcomes: Mapping[int, Outcome]) -> None:
        with self._path.open("ab") as file:
            file.write(self._entry(outcomes))

    def rewrite(self, outcomes: Mapping[int, Outcome]) -> None:
        self._saved.clear()
        write_atomically(self._path, self._header + self._entry(outcomes))

    def _entry(self, outcomes: Mapping[int, Outcome]) -> bytes:
        entries = []
        for index, outcome in outcomes.items():
            rows, self._saved[index] = outcome.rows[self._saved.get(index, 0) :], len(outcome.rows)
            entries.append((index, outcome.sums, outcome.stopped_by, rows))
        return _line(entries)


def _line(content: Any) -> bytes:
    text = json.dumps(content, default=lambda array: array.tolist()).encode() + b"\n"
    return b"%08x " % zlib.crc32(text) + text
