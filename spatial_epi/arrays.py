"""Names for the array types that every layer passes around."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Named = Mapping[str, Array]
"""Arrays by name, each with one row for every member of a batch."""

DAY = np.timedelta64(1, "D")
