"""Arrays with a JSON header in one versioned .npz file. Nothing is pickled."""

from __future__ import annotations

import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spatial_epi.arrays import Array, Named
from spatial_epi.errors import InputError
from spatial_epi.files import written_whole

FORMAT_VERSION = 1


def save_arrays(path: Path, header: Mapping[str, Any], arrays: Named) -> None:
    text = json.dumps({"format_version": FORMAT_VERSION, "header": header, "names": list(arrays)})
    with written_whole(path) as scratch, scratch.open("wb") as stream:
        np.savez(stream, np.frombuffer(text.encode(), np.uint8), *arrays.values())


def load_arrays(path: Path) -> tuple[dict[str, Any], dict[str, Array]]:
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
            outer = json.loads(archive["arr_0"].tobytes())
            if outer["format_version"] <= FORMAT_VERSION:
                return outer["header"], {name: archive[f"arr_{k + 1}"] for k, name in enumerate(outer["names"])}
    except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path}: is damaged or cut short ({error}). Delete this one file to redo the work that it held."
        ) from error
    raise InputError(
        f"{path}: has format version {outer['format_version']}, from a later release. Upgrade spatial-epi."
    )
