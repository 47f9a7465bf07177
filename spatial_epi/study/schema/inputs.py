"""The sections that name the user's files: the map, its mesh, the population and the counts."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import Field, model_validator

from spatial_epi.study.schema.base import Keys, Positive, Where

RASTER_SUFFIXES = (".tif", ".tiff")


class Boundaries(Keys):
    """The map. Without one, the model runs as an ODE for one well-mixed place."""

    file: str
    """A shapefile (plain or zipped), GeoJSON, TopoJSON or GeoPackage; or a table of longitudes and latitudes."""
    id: str | None = None
    """The column that identifies a region; found if not given."""
    name: str | None = None
    """The column of names; found if not given."""
    district: str | None = None
    """The column that groups regions into districts."""
    district_file: str | None = None
    """A table with a row for each region, if `district` is one of its columns and not one of the map's."""
    where: Where | None = None
    """Keep the rows that have this value, or one of these, in each named column."""
    crs: str | int | None = None
    """The coordinate system, if the file has none or a wrong one."""
    km_per_unit: Positive | None = None
    """Read the file as a flat drawing at this scale."""
    layer: str | None = None
    """Which of several maps in the file."""
    districts: dict[str, list[str]] | None = None
    """The regions in each district, by id or name, in place of a column."""

    @model_validator(mode="after")
    def _one_grouping(self) -> Boundaries:
        if self.districts and (self.district or self.district_file):
            raise ValueError("give either `districts` or a `district` column")
        return self


class Meshing(Keys):
    """How the map is meshed, or a mesh of your own."""

    vertices: int | None = Field(default=None, gt=0)
    """About how many vertices; 3,000 if neither this nor `size_km` is given."""
    size_km: Positive | None = None
    """The edge length of the largest cells."""
    grading: float = Field(default=3.0, ge=1)
    """How many times smaller the cells are in the most crowded regions; 1 is uniform."""
    follow_borders: bool = False
    """Run edges along the borders between regions."""
    file: str | None = None
    """A mesh of triangles that meshio reads, in place of one made here."""
    people_per_unit: Positive = 1.0
    """For a mesh in other units: the people that an integral of 1 stands for."""


class TableFile(Keys):
    """The keys that every table takes."""

    region: str | None = None
    """The column of regions; found if not given."""
    value: str | list[str] | None = None
    """The column of numbers, or several to add up; found if not given."""
    where: Where | None = None
    """Keep the rows that have this value, or one of these, in each named column."""
    sheet: str | int | None = None
    """Which sheet of a workbook."""
    encoding: str | None = None
    """The text's encoding; found if not given."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark; found if not given."""
    duplicates: Literal["error", "sum", "first", "last", "max"] = "error"
    """What to do with rows that give different numbers for the same thing."""
    totals: Literal["drop", "keep"] = "drop"
    """What to do with rows that are the total of the others."""
    rename: dict[str, str] | None = None
    """The map's label for each label of the table that differs from it. Rows that are given one label are added."""

    def options(self, *more: str) -> dict[str, Any]:
        """The arguments that the readers share, and `more`."""
        shared = ("region", "value", "where", "sheet", "encoding", "decimal", "duplicates", "totals")
        return {name: getattr(self, name) for name in (*shared, *more)}


class Population(TableFile):
    """How many people live there: a table by region or a total, and perhaps a raster."""

    file: str | None = None
    """A table with a row for each region, or the file of [boundaries] if the map has a column of populations."""
    total: Positive | None = None
    """The whole population, in place of a table. On a map it is spread evenly, or as in the raster."""
    raster_file: str | None = None
    """A GeoTIFF of people per cell, which places them within each region and grades the mesh. With no `file` it gives
    the regions' populations too."""
    band: int | None = Field(default=None, ge=1)
    """Which of the raster's bands, if it has several."""
    area_km2: Positive = 1.0
    """The area of a study with no map. At 1, densities are plain numbers of people."""

    @model_validator(mode="after")
    def _one_source(self) -> Population:
        if (self.file and self.total) or not (self.file or self.total or self.raster_file):
            raise ValueError("give either `file` or `total`, or a `raster_file`")
        if self.file and self.file.lower().endswith(RASTER_SUFFIXES):
            raise ValueError("`file` is for a table; give a raster as `raster_file`")
        if self.band and not self.raster_file:
            raise ValueError("`band` has no effect without a `raster_file`; remove it")
        return self


class CountsFile(TableFile):
    """A table by place and date."""

    file: str
    """CSV, TSV (either may be gzipped) or xlsx, or Parquet; long, wide or a line list."""
    date: str | dict[str, str] | None = None
    """The column of dates, or those of their parts, as { year = "Rok", week = "Týden" }; found if not given."""
    kind: Literal["cumulative", "new", "level"] | None = None
    """Running totals, new counts, or a census such as people in hospital; found if not given."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order within a date, where that is ambiguous."""
    year: int | None = None
    """The year of the earliest date, if the table gives none."""
    calendar: Literal["iso", "mmwr"] | None = None
    """Whether numbered weeks end on Sunday (ISO) or on Saturday (MMWR); found if not given."""
    dated_by: Literal["start", "end"] | None = None
    """Whether the date of a week or a month is its first day or its last; found if not given."""
    line_list: bool | None = None
    """Whether each row is one case; found if not given."""
    suppressed: list[str | int] | None = None
    """The codes that stand for a hidden count, such as -99; found if not given."""
    hidden: Literal["missing", "middle"] = "missing"
    """What to make of a hidden count such as "<5": leave it out, or take the middle of its range."""
    gaps: Literal["covered", "missing"] | None = None
    """Whether a new count after a gap has covered the gap too, or its people are missing; found if not given."""

    @property
    def reading(self) -> dict[str, Any]:
        """The arguments of `read_counts`."""
        return self.options(
            "date", "kind", "date_order", "year", "calendar", "dated_by", "line_list", "suppressed", "hidden", "gaps"
        )


class Data(CountsFile):
    """A table of counts, under the name of the observable that it measures."""

    per: Positive | None = None
    """For percentages or rates, which are then forecast as proportions: 100, or 100000. Proportions need none."""
    editions: str | None = None
    """The column that dates each edition of a revised table. The latest is used, and nowcast from the others."""
    report_delay: float | None = Field(default=None, ge=0, le=60)
    """For counts by the date of the event: the mean days until one is in the table. 0 says that all are complete."""
    report_delay_spread: float = Field(default=0.6, ge=0, le=3)
    """That delay's standard deviation, as a share of its mean."""
    falls: Literal["lower", "hold", "keep", "error"] = "lower"
    """Where a running total falls: lower the earlier totals, hold the highest, keep the fall, or stop."""
    backlogs: Literal["keep", "spread", "remove"] = "keep"
    """What to do with a backlog reported on one day."""
    unmatched: Literal["drop", "spread", "error"] = "drop"
    """What to do with rows that have no region on the map."""
    absent: Literal["missing", "zero", "error"] = "missing"
    """What to make of regions that have no row."""
    shared_by: str | None = None
    """For a table of the whole area only: another table, in proportion to which the regions share it on each date."""
    average_days: int | None = Field(default=None, gt=1)
    """Smooth by a centred mean over this many days."""
    average_repeats: int = Field(default=1, gt=0)
    """How many times to take that mean."""
    filter_order: int | None = Field(default=None, gt=0)
    """Smooth by the finite-difference filter of this even order."""

    @model_validator(mode="after")
    def _one_source_of_completeness(self) -> Data:
        if self.editions and self.report_delay is not None:
            raise ValueError("give either `editions` or `report_delay`")
        return self

    @property
    def matching(self) -> dict[str, Any]:
        """The arguments of `align`."""
        return self.model_dump(include={"unmatched", "absent", "rename"})


class CovariateKeys(TableFile):
    """A table by place, by date or both, such as of temperature. Any formula may use it by its name."""

    file: str
    """In any form that a table of counts or of populations may have."""
    by: Literal["place", "date", "both"] = "both"
    """What its values vary by."""
    date: str | None = None
    """The column of dates; found if not given."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order within a date, where that is ambiguous."""
    lag_days: float = Field(default=0.0, ge=0)
    """A value acts so long after its date."""
    beyond: Literal["hold", "seasonal"] = "hold"
    """After its last date: keep the last value, or take the mean of the same season in earlier years."""
    known_ahead: bool = False
    """Whether its values after the last day fitted may be used, as those of school terms may."""


class Download(Keys):
    """Where to fetch an input that is not on this machine, under the name by which the study knows it."""

    url: str | None = Field(default=None, pattern="^https?://")
    """Its address."""
    sha256: str | None = Field(default=None, pattern="^[0-9a-fA-F]{64}$")
    """The hash of what is kept. A download with another is refused."""
    member: str | None = None
    """The file to keep from a zip archive."""
    where: Where | None = None
    """The rows to keep of a table, which is then stored as plain CSV."""
    columns: list[str] | None = Field(default=None, min_length=1)
    """The columns to keep, likewise."""
    note: str | None = None
    """A warning to give if the download is used; or with no `url`, what to do without the file."""

    @model_validator(mode="after")
    def _pinned(self) -> Download:
        if (self.url is None) != (self.sha256 is None) or not (self.url or self.note):
            raise ValueError("give a `url` and its `sha256`, or only a `note`")
        if self.member and (self.where or self.columns):
            raise ValueError("give a `member` of an archive, or the `where` and `columns` of a table")
        return self
