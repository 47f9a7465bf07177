import meshio
import numpy as np
import pytest

from spatial_epi.engines.paraview import write_fields
from spatial_epi.errors import InputError
from spatial_epi.geometry.mesh import Mesh

MESH = Mesh(np.array([[0, 0], [2, 0], [2, 1], [0, 1]]), np.array([[0, 1, 2], [0, 2, 3]]))
FIELD = np.arange(8.0).reshape(2, 4) / 3


def test_another_reader_finds_the_mesh_and_the_fields_after_a_move(tmp_path):
    fields = {"i": FIELD, 'a/b <"&é">': -FIELD}
    write_fields(tmp_path / "run" / "my fields.xdmf", MESH, [0.0], {"old": FIELD[:1]})
    write_fields(tmp_path / "run" / "my fields.xdmf", MESH, [0.0, 1 / 3], fields)
    moved = (tmp_path / "run").rename(tmp_path / "moved")
    assert sorted(path.name for path in moved.iterdir()) == ["my fields.h5", "my fields.xdmf"]
    with meshio.xdmf.TimeSeriesReader(moved / "my fields.xdmf") as reader:
        points, cells = reader.read_points_cells()
        np.testing.assert_array_equal(points, MESH.points)
        np.testing.assert_array_equal(cells[0].data, MESH.triangles)
        assert reader.num_steps == 2
        for step, day in enumerate([0.0, 1 / 3]):
            time, found, _ = reader.read_data(step)
            assert time == day
            np.testing.assert_equal(found, {name: field[step] for name, field in fields.items()})


@pytest.mark.parametrize(
    ("name", "times", "fields", "message"),
    [
        ("fields.h5", [0, 1], {"i": FIELD}, "ends in .xdmf"),
        ("12:00.xdmf", [0, 1], {"i": FIELD}, "no colon"),
        ("fields.xdmf", [1, 0], {"i": FIELD}, "increasing"),
        ("fields.xdmf", [0, 1], {"i": FIELD[None]}, r"'i' has shape \(1, 2, 4\); it needs \(2, 4\)"),
        ("fields.xdmf", [0, 1], {"\0": FIELD}, "cannot name a field"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(tmp_path, name, times, fields, message):
    with pytest.raises(InputError, match=message):
        write_fields(tmp_path / name, MESH, times, fields)
    assert not list(tmp_path.iterdir())
