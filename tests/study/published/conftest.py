import json
import tomllib
from types import SimpleNamespace

import pytest

from spatial_epi.cli import main
from spatial_epi.data import align, read_counts
from spatial_epi.geometry import read_boundaries
from spatial_epi.study.schema.inputs import Data


@pytest.fixture
def drafted(tmp_path, capsys):
    """Run `init`, and give its `status`, what it `said`, and the `study` and the `cases` as that will read them."""

    def draft(*arguments):
        out = tmp_path / "study.toml"
        status = main(["init", *map(str, arguments), "--out", str(out), "--overwrite"])
        result = SimpleNamespace(status=status, said=capsys.readouterr().err, path=out)
        if status == 0:
            result.study = tomllib.loads(out.read_text())
            keys = Data(**result.study["data"]["cases"])
            result.cases = read_counts(tmp_path / keys.file, **keys.reading)
            if options := dict(result.study.get("boundaries", {})):
                regions = read_boundaries(tmp_path / options.pop("file"), **options)
                result.cases = align(result.cases, regions.ids, regions.aliases, **keys.matching)
        return result

    return draft


@pytest.fixture
def districts(tmp_path):
    """Write a map of squares in a row, with these names and codes."""

    def write(names, codes):
        features = [
            {
                "type": "Feature",
                "properties": {"code": code, "name": name},
                "geometry": {"type": "Polygon", "coordinates": [[[x, 48], [x + 1, 48], [x + 1, 49], [x, 49], [x, 48]]]},
            }
            for x, (name, code) in enumerate(zip(names, codes, strict=True))
        ]
        path = tmp_path / "map.geojson"
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        return path

    return write
