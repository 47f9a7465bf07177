"""The commands and their flags."""

from __future__ import annotations

import datetime
from argparse import ArgumentParser, BooleanOptionalAction, RawDescriptionHelpFormatter
from collections.abc import Callable
from pathlib import Path

from spatial_epi import __version__


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="spatial-epi",
        description="From a boundary file and a table of counts to an epidemic forecast by region, with maps.",
        epilog="example:\n  spatial-epi run demo",
        formatter_class=RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"spatial-epi {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (declare, example) in _COMMANDS.items():
        declare(
            commands.add_parser(
                name,
                help=declare.__doc__,
                description=declare.__doc__,
                epilog=f"example:\n  spatial-epi {name} {example}",
                formatter_class=RawDescriptionHelpFormatter,
            )
        )
    return parser


def _study(parser: ArgumentParser, others: str = "") -> None:
    parser.add_argument("study", metavar="STUDY", help=f"a TOML file, or the name of a built-in study{others}")
    parser.add_argument("--data-dir", type=Path, metavar="DIR", help="look here first for the study's files")
    _many(parser, "--set", "KEY=VALUE", "change a key of the study; KEY= removes it")


def _many(parser: ArgumentParser, flag: str, metavar: str, text: str, kind: type = str) -> None:
    parser.add_argument(flag, action="extend", nargs="+", default=[], type=kind, metavar=metavar, help=text)


def _init(parser: ArgumentParser) -> None:
    """Look at your files and write a short study of them that runs."""
    parser.add_argument("boundaries", nargs="?", type=Path, metavar="BOUNDARIES", help="the map; none for one place")
    parser.add_argument("counts", type=Path, metavar="COUNTS", help="a table of cases, and perhaps of deaths")
    parser.add_argument("--deaths", type=Path, metavar="TABLE", help="deaths, if they have a table of their own")
    parser.add_argument(
        "--population", type=Path, metavar="TABLE", help="people by region, or a GeoTIFF (default: sought)"
    )
    for column in ("region", "date", "value"):
        parser.add_argument(f"--{column}", metavar="COLUMN", help=f"the cases' column of {column}s (default: found)")
    parser.add_argument(
        "--disease", metavar="NAME", help="influenza, rsv, dengue, measles, ... (default: sought in names)"
    )
    parser.add_argument("--model", metavar="NAME", help="calibrate this model, in place of the default forecast")
    _many(parser, "--set", "KEY=VALUE", "set a key of the study, such as data.cases.date_order=dmy")
    parser.add_argument("--out", type=Path, metavar="FILE", help="the study file (default: standard output)")
    parser.add_argument("--overwrite", action="store_true", help="replace that file if it exists")


def _run(parser: ArgumentParser) -> None:
    """Run a study and write its report."""
    _study(parser)
    parser.add_argument("--out", type=Path, metavar="DIR", help="the run folder (default: runs/NAME)")
    parser.add_argument("--overwrite", action="store_true", help="replace a finished run, or your own files, there")


def _simulate(parser: ArgumentParser) -> None:
    """Solve a study's model once, and print its observables as CSV."""
    _study(parser)
    parser.add_argument("--engine", help="compiled, fem or stochastic (default: the study's)")
    _many(parser, "--param", "NAME=VALUE", "a parameter's value (default: the study's, or its prior's median)")
    _many(parser, "--at", "DAYS", "the times to print (default: every day)", float)
    parser.add_argument("--fields", type=Path, metavar="FILE", help="also write the densities as .xdmf, for ParaView")
    parser.add_argument("--overwrite", action="store_true", help="replace a file of your own with those")


def _serve(parser: ArgumentParser) -> None:
    """Offer a study's log likelihood and its derivatives as a UM-Bridge model, and print the URL."""
    _study(parser, ", or a saved problem (.npz)")
    parser.add_argument("--port", type=int, default=4242, metavar="N", help="default: 4242; 0 takes any that is free")
    parser.add_argument("--host", default="127.0.0.1", metavar="ADDRESS", help="default: this machine alone")
    parser.add_argument("--until-input-ends", action="store_true", help="stop when standard input is closed")


def _mesh(parser: ArgumentParser) -> None:
    """Mesh a boundary file."""
    parser.add_argument(
        "boundaries", type=Path, metavar="BOUNDARIES", help="shapefile, GeoJSON, TopoJSON or GeoPackage"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help=".vtu, .vtk, .msh or .xdmf")
    parser.add_argument("--id", metavar="COLUMN", help="the column that identifies a region")
    parser.add_argument("--size-km", type=float, metavar="KM", help="the edge length of the largest cells")
    parser.add_argument("--vertices", type=int, metavar="N", help="about how many vertices (default: 3000)")
    parser.add_argument("--follow-borders", action="store_true", help="run edges along the borders between regions")
    _many(parser, "--where", "COLUMN=VALUE", "keep only these rows")
    parser.add_argument("--crs", help="the coordinate system, if the file has none")
    parser.add_argument("--km-per-unit", type=float, metavar="KM", help="read the file as a flat drawing")
    parser.add_argument("--layer", help="which of several maps in the file")
    parser.add_argument("--json", action="store_true", help="print the mesh's measures as JSON")
    parser.add_argument("--overwrite", action="store_true", help="replace a file that this command did not write")


def _read(parser: ArgumentParser) -> None:
    """Print a table of counts as it is understood: region,date,value."""
    parser.add_argument("table", type=Path, metavar="TABLE", help="CSV, TSV (either may be gzipped), xlsx or Parquet")
    for column in ("region", "date", "value"):
        parser.add_argument(f"--{column}", metavar="COLUMN", help=f"the column of {column}s (default: found)")
    _many(parser, "--where", "COLUMN=VALUE", "keep only these rows")
    parser.add_argument("--kind", choices=("cumulative", "new", "level"), help="what the numbers are")
    parser.add_argument("--sheet", help="which sheet of a workbook")
    parser.add_argument("--encoding", help="the text's encoding")
    parser.add_argument("--date-order", choices=("dmy", "mdy", "ymd"), help="the order within a date")
    parser.add_argument("--year", type=int, help="the year of the earliest date, if the table gives none")
    parser.add_argument("--calendar", choices=("iso", "mmwr"), help="of numbered weeks")
    parser.add_argument("--dated-by", choices=("start", "end"), help="which day of a week or month its date is")
    parser.add_argument("--line-list", action=BooleanOptionalAction, help="whether each row is one case")
    parser.add_argument("--suppressed", nargs="*", metavar="CODE", help="the codes that hide a count")
    parser.add_argument("--hidden", choices=("missing", "middle"), default="missing", help="what to make of those")
    parser.add_argument("--gaps", choices=("covered", "missing"), help="whether a new count covers a gap before it")
    parser.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark")
    choices = ("error", "sum", "first", "last", "max")
    parser.add_argument("--duplicates", choices=choices, default="error", help="what to do with rows that disagree")
    parser.add_argument("--totals", choices=("drop", "keep"), default="drop", help="what to do with total rows")


def _backtest(parser: ArgumentParser) -> None:
    """Forecast from past dates with the data known then, and print the scores as CSV."""
    _study(parser)
    parser.add_argument("--out", type=Path, metavar="DIR", help="the folder (default: runs/NAME-backtest)")
    day = datetime.date.fromisoformat
    parser.add_argument("--from", dest="first", type=day, metavar="DATE", help="default: 8 periods into the data")
    parser.add_argument("--to", dest="last", type=day, metavar="DATE", help="default: one before their end")
    parser.add_argument(
        "--every", type=int, default=1, metavar="N", help="weeks or months between forecasts (default: 1)"
    )
    parser.add_argument("--as-of", metavar="COLUMN", help="in tables of many editions, the column that dates each")
    parser.add_argument("--overwrite", action="store_true", help="replace a backtest of other data or settings")
    _by(parser)


def _score(parser: ArgumentParser) -> None:
    """Score anyone's forecasts of counts, and print the scores as CSV."""
    parser.add_argument(
        "forecasts", nargs="+", type=Path, metavar="FORECASTS", help="a run's forecast.csv, or a hub's files or folders"
    )
    parser.add_argument("--truth", type=Path, required=True, metavar="TABLE", help="the counts that came")
    parser.add_argument("--target", help="which target the truth is of, if there are several: cases, deaths, ...")
    parser.add_argument("--baseline", metavar="MODEL", help="default: a model so named, or else made from the truth")
    _many(parser, "--only", "COLUMN=VALUE", "keep only these rows of the forecasts, such as one age group")
    parser.add_argument("--all-rows", action="store_true", help="also score forecasts that not every model made")
    _by(parser)
    for column in ("region", "date", "value"):
        parser.add_argument(f"--{column}", metavar="COLUMN", help=f"the truth's column of {column}s (default: found)")
    _many(parser, "--where", "COLUMN=VALUE", "keep only these rows of the truth")
    parser.add_argument("--kind", choices=("cumulative", "new"), help="what the truth's numbers are")


def _by(parser: ArgumentParser) -> None:
    keys = ("horizon", "location", "reference_date")
    parser.add_argument("--by", action="extend", nargs="+", default=[], choices=keys, help="give a row for each")


def _examples(parser: ArgumentParser) -> None:
    """List the built-in studies, or print one to start from."""
    parser.add_argument("name", nargs="?", metavar="NAME", help="the study to print")


_COMMANDS: dict[str, tuple[Callable[[ArgumentParser], None], str]] = {
    "init": (_init, "counties.shp cases.csv --population people.csv --out study.toml"),
    "run": (_run, "texas --out runs/texas --set calibration.until=2020-06-15"),
    "simulate": (_simulate, "demo --param beta=0.25 --at 7 14 21"),
    "serve": (_serve, "texas --port 4242 --set engine.name=fem"),
    "mesh": (_mesh, "counties.shp --id GEOID --size-km 15 --out counties.vtu"),
    "read": (_read, "counts.csv --region fips --value cases"),
    "backtest": (_backtest, "study.toml --from 2020-08-01 --to 2021-06-26 --every 4 --by horizon"),
    "score": (_score, "hubverse.csv --truth cases.csv --target cases --by horizon"),
    "examples": (_examples, "texas > my-study.toml"),
}
