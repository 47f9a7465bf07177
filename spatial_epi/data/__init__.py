"""Users' tables, as they are, to counts by region and date; their repair, and filters."""

from spatial_epi.data.alignment import align
from spatial_epi.data.counts import Counts, Increments
from spatial_epi.data.exports import safe_file_name, spreadsheet_safe
from spatial_epi.data.filters import difference_filter, moving_average
from spatial_epi.data.repairs import repair
from spatial_epi.data.series import read_counts
from spatial_epi.data.table import read_table
from spatial_epi.data.values import RegionLabels, RegionValues, read_labels, read_values

__all__ = [
    "Counts",
    "Increments",
    "RegionLabels",
    "RegionValues",
    "align",
    "difference_filter",
    "moving_average",
    "read_counts",
    "read_labels",
    "read_table",
    "read_values",
    "repair",
    "safe_file_name",
    "spreadsheet_safe",
]
