"""Maps of regions, of fields and of the mesh. Coordinates are in km."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.colors import LogNorm, Normalize, TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.tri import Triangulation

from spatial_epi.arrays import Array
from spatial_epi.report.style import BLUE, GREY, panel, short_number

if TYPE_CHECKING:
    from spatial_epi.experiment.domain import Domain, Level, Places
    from spatial_epi.geometry.mesh import Mesh

Scale = Literal["linear", "log"] | float
"""How colour follows value; a number makes a diverging scale with that centre."""

PER_100K = "per 100,000 people"
_PIXELS_ACROSS = 1000
_MOST_DECADES = 4
_MOST_OUTLINES = 400  # more are drawn as pixels in an SVG, which would otherwise take megabytes
_ABOVE_LINES = 2.5
_MOST_NAMES, _LETTERS_ACROSS = 8, 70
_BEHIND_A_NAME = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.8}


def per_100k(counts: Array, domain: Domain, places: Places) -> Array:
    """Of `counts` (..., places); NaN where nobody lives."""
    people = places.members @ domain.people
    return 100_000 * counts / np.where(people > 0, people, np.nan)


def region_map(
    shapes: Array,
    values: Array,
    title: str,
    unit: str,
    scale: Scale = "linear",
    limits: tuple[float, float] | None = None,
) -> Figure:
    """Each shape coloured by its value; grey where that is NaN. Maps that are to be compared need the same `limits`."""
    figure, axes = _blank(title, shapes)
    colours = _colours(values, scale, limits)
    faces = colours.to_rgba(np.ma.masked_invalid(np.maximum(values, colours.norm.vmin or -np.inf)))
    width = 0.15 if len(shapes) < 1000 else 0.0
    regions = PathCollection(_paths(shapes), facecolors=faces, edgecolors=GREY, linewidths=width)
    axes.add_collection(regions).set_rasterized(len(shapes) > _MOST_OUTLINES)
    _legend(figure, axes, colours, unit, values)
    return figure


def place_map(
    domain: Domain,
    level: Level,
    values: Array,
    title: str,
    unit: str,
    scale: Scale = "linear",
    limits: tuple[float, float] | None = None,
) -> Figure:
    """A `region_map` of a level, with the names of the largest places for which there is room."""
    shapes, places = domain.shapes(level), domain.places(level)
    figure = region_map(shapes, values, title, unit, scale, limits)
    sizes = places.members @ domain.people if domain.has_people else shapely.area(shapes)
    largest = np.argsort(-sizes, kind="stable")[: 3 * _MOST_NAMES]
    spots = shapely.get_coordinates(shapely.point_on_surface(shapes[largest]))
    _draw_names(figure.axes[0], [places.names[each] for each in largest], spots)
    return figure


def _draw_names(axes: Axes, names: Sequence[str], spots: Array) -> None:
    letter = max(np.ptp(axes.get_xlim()), 0.8 * np.ptp(axes.get_ylim())) / _LETTERS_ACROSS
    taken: list[shapely.Polygon] = []
    for name, (x, y) in zip(names, spots, strict=True):
        half = letter * (len(name) / 2 + 1)
        box = shapely.box(x - half, y - 1.4 * letter, x + half, y + 1.4 * letter)
        if len(taken) < _MOST_NAMES and not shapely.intersects(box, taken).any():
            taken.append(box)
            axes.text(x, y, name, size=6, ha="center", va="center", bbox=_BEHIND_A_NAME, in_layout=False)


def field_map(
    mesh: Mesh,
    values: Array,
    title: str,
    unit: str,
    scale: Scale = "linear",
    limits: tuple[float, float] | None = None,
) -> Figure:
    """A field (vertices,), shaded smoothly."""
    figure, axes = _blank(title, shapely.points(mesh.points))
    colours = _colours(values, scale, limits)
    shown = np.maximum(values, colours.norm.vmin or -np.inf)
    triangulation = Triangulation(mesh.points[:, 0], mesh.points[:, 1], mesh.triangles)
    axes.tripcolor(triangulation, shown, shading="gouraud", cmap=colours.cmap, rasterized=True).set_norm(colours.norm)
    _legend(figure, axes, colours, unit, values)
    return figure


def mesh_map(mesh: Mesh, shapes: Array | None = None) -> Figure:
    """The triangles, over the regions' borders."""
    figure, axes = _blank(f"The mesh: {len(mesh.points):,} vertices", shapely.points(mesh.points))
    if shapes is not None:
        axes.add_collection(PathCollection(_paths(shapes), facecolors="#F3F3F3", edgecolors=GREY, linewidths=0.3))
    axes.triplot(mesh.points[:, 0], mesh.points[:, 1], mesh.triangles, color=BLUE, linewidth=0.25)
    axes.set_rasterization_zorder(_ABOVE_LINES)
    return figure


def _blank(title: str, shapes: Array) -> tuple[Figure, Axes]:
    left, bottom, right, top = shapely.total_bounds(shapes)
    figure, axes = panel(title, (5.0, float(np.clip(4.0 * (top - bottom) / (right - left), 2.4, 5.0)) + 0.4))
    figure.set_layout_engine("compressed")  # with a fixed aspect, the usual layout may push the legend off the edge
    axes.set(aspect="equal", xlim=(left, right), ylim=(bottom, top))
    axes.set_axis_off()
    return figure, axes


def _paths(shapes: Array) -> list[Path]:
    left, bottom, right, top = shapely.total_bounds(shapes)
    coarse = shapely.orient_polygons(shapely.simplify(shapes, max(right - left, top - bottom) / _PIXELS_ACROSS))
    rings = (shapely.get_rings(shapely.get_parts(shape)) for shape in coarse)
    return [Path.make_compound_path(*(Path(ring.coords, closed=True) for ring in each)) for each in rings]


def _colours(values: Array, scale: Scale, limits: tuple[float, float] | None) -> ScalarMappable:
    finite = values[np.isfinite(values)]
    low, high = limits or ((finite.min(), finite.max()) if len(finite) else (0.0, 1.0))
    norm, name = Normalize(low, high if high > low else low + 1), "YlGnBu"
    if not isinstance(scale, str):
        reach = max(high - scale, scale - low) or 1.0
        norm, name = TwoSlopeNorm(scale, low if low < scale else scale - reach, scale + reach), "RdBu_r"
    elif scale == "log" and high > 0:
        least = max(low if low > 0 else finite[finite > 0].min(initial=high), high / 10**_MOST_DECADES)
        norm = LogNorm(least, high) if high > 4 * least else norm
    return ScalarMappable(norm, colormaps[name].with_extremes(bad="#CCCCCC"))


def _legend(figure: Figure, axes: Axes, colours: ScalarMappable, unit: str, values: Array) -> None:
    below, above = np.any(values < colours.norm.vmin), np.any(values > colours.norm.vmax)
    extend = ("neither", "min", "max", "both")[int(below) + 2 * int(above)]
    bar = figure.colorbar(colours, ax=axes, label=unit, shrink=0.8, extend=extend)
    if isinstance(colours.norm, LogNorm):
        low, high = colours.get_clim()
        bar.locator = LogLocator(subs=(1,) if high > 300 * low else (1, 2, 5))
        bar.minorformatter = NullFormatter()
    bar.formatter = FuncFormatter(short_number)
    bar.update_ticks()
