"""Knowing again what earlier releases stored."""

from __future__ import annotations

import hashlib
import json
from typing import Any

from spatial_epi.study.inputs import Inputs
from spatial_epi.study.schema.forecast import ForecastKeys

_TABLE = "region value where sheet encoding decimal duplicates totals rename"
_KEYS = {
    "boundaries": "file id name district district_file where crs km_per_unit layer",
    "mesh": "vertices size_km grading follow_borders file people_per_unit",
    "population": f"{_TABLE} file total area_km2",
    "data": f"{_TABLE} file date kind date_order year falls backlogs unmatched absent shared_by average_days "
    "average_repeats filter_order",
    "forecast": "weeks draws coupled window_weeks latent_days infectious_days immunity_days ascertainment "
    "case_delay_days death_delay_days mobility",
}
_ASSUMED = (
    "window_weeks latent_days infectious_days mobility ascertainment immunity_days case_delay_days death_delay_days"
)
_CONSTANTS = json.loads("""{
    "transmission_sd": 0.18, "transmission_days": 21.0, "regional_share": 0.4, "range_km": 200.0, "local_sd": 0.08,
    "local_days": 14.0, "reporting_sd": 0.03, "local_reporting_sd": 0.15, "local_reporting_days": 28.0,
    "holiday_sd": 0.03, "tilt_sd": 0.2, "fatality_sd": 0.08, "local_fatality_sd": 0.5, "case_noise": 0.16,
    "death_noise": 0.17
}""")


def first_backtest_identities(inputs: Inputs, as_of: str | None) -> list[str]:
    """What release 0.1.0 may have called this backtest of the default forecaster: nothing, if it sets a newer key.

    That release hashed its own version and every default, in this order. So none of this may ever change.
    """
    study, newer = inputs.study, list[str]()

    def as_then(section: Any, name: str) -> dict[str, Any] | None:
        if section is None:
            return None
        keys, values = _KEYS[name].split(), section.model_dump(mode="json")
        newer.extend(set(section.model_dump(exclude_defaults=True)) - {*keys, "until"})
        return {key: values[key] for key in keys}

    content: dict[str, Any] = {"seed": study.seed}
    content |= {name: as_then(getattr(study, name), name) for name in ("boundaries", "mesh", "population")}
    content["data"] = {name: as_then(table, "data") for name, table in study.data.items()}
    forecast = as_then(study.forecast or ForecastKeys(), "forecast")
    assumptions = {key: getattr(study.forecast or ForecastKeys(), key) for key in _ASSUMED.split()} | _CONSTANTS
    is_plain = forecast == as_then(ForecastKeys(), "forecast")  # and so perhaps had no [forecast] at all
    identities = []
    for section in [forecast, None] if is_plain else [forecast]:
        text = json.dumps(["0.1.0", content | {"forecast": section}, inputs.hashes, [as_of, assumptions]])
        identities.append(hashlib.sha256(text.encode()).hexdigest()[:16])
    return [] if newer else identities
