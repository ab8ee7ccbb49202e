"""Read `run.json`, which describes a result folder and serves as its scenario."""

import json
from pathlib import Path
from typing import Any

from analytic.inputs.errors import InputError
from particlesim.files import decode_text, read_bytes

FORMAT = 2
MANIFEST = "run.json"
_UNLISTED_IN_FORMAT_1 = {
    "decode": ["bits"],
    "fit": ["fit", "parameters"],
    "record": ["trace", "sent"],
}


def read_manifest(path: Path) -> dict[str, Any]:
    """In today's format, whichever it was written in."""
    text = decode_text(read_bytes(path, 100_000_000), path)
    try:
        parsed = json.loads(text)
    except (ValueError, RecursionError):
        parsed = None
    shape = {"format": int, "command": str, "versions": dict, "outputs": list}
    shape |= {"details": dict, "scenario": dict}
    manifest: dict[str, Any] = {"details": {}, **parsed} if isinstance(parsed, dict) else {}
    if not all(isinstance({"scenario": {}, **manifest}.get(key), shape[key]) for key in shape):
        raise InputError(
            f"{path} is damaged, or not particlesim's. Use a result folder's {MANIFEST}."
        )
    if manifest["format"] > FORMAT:
        raise InputError(f"{path} has the newer format {manifest['format']}. Update particlesim.")
    if manifest["format"] == 1 and manifest["command"] in _UNLISTED_IN_FORMAT_1:
        manifest["details"] |= {"recording": manifest["trace"]} if "trace" in manifest else {}
        manifest["tables"] = _UNLISTED_IN_FORMAT_1[manifest["command"]]
    return manifest
