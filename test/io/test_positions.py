import numpy as np
import pytest
from helpers.fuzzing import fuzz

from p1ac_ros import InputError
from p1ac_ros.io.tables.positions import read_positions

VIEWS = [(name, np.array([1.5, 2, 3])) for name in ("rgb/a b.jpg", "7", "twin", "twin")]


@pytest.fixture
def read(tmp_path):
    def run(text):
        (tmp_path / "marks.csv").write_text(text)
        return read_positions(tmp_path / "marks.csv", VIEWS)

    return run


@pytest.mark.parametrize(
    ("text", "size"),
    [
        ("1.5 2 3 4 5.5 6", 3),
        ("# from x to y, as on the plan\n1.5,2,4,5.5\n1.5,2,4,5.5", 2),
        ('"rgb/a b.jpg" 4 5.5 6', 3),
        ("rgb/a b.jpg;4;5,5", 2),
        ("7 4 5.5", 2),
        ("# view x y z\n7 4 5.5 6", 3),
        ("Survey\n\nX (cm);Y (cm);Label;Map X;Map Y\n400;550;door 2;1,5;2", 2),
        ("name,map_x,map_y,x,y\n,-,-,-,-\na,1.5,2,4,5.5\nTotal,9,9,9,9", 2),
        ("map_x,map_y,x,y\nm,m,mm,mm\n1.5,2,4000,5500", 2),
    ],
)
def test_each_form_gives_the_same_row(read, text, size):
    rows = read(text)
    np.testing.assert_allclose(rows.in_map, [[1.5, 2, 3][:size]])
    np.testing.assert_allclose(rows.known, [[4, 5.5, 6][:size]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("7 4 5 6", "could be a view or a number"),
        ("other 4 5 6", "no view 'other'"),
        ("twin 4 5 6", "2 views named"),
        ("1 2 3 4 5", "line 1: expected the columns"),
        ("1 2 3 4\n1 2 3 4 5 6", "line 2: expected 4 fields"),
        ("1 2 3 4\n1 2 nan 4", "line 2: expected a number"),
        ("east north u v\n1 2 3 4", "line 1: expected the columns"),
        ("map_x map_y map_z x y\n1 2 3 4 5", "the header names"),
        ("1.5;2;3;4\n1,234;2;3;4", "line 2: '1,234' could be thousands"),
        ("view,x [px],y [px]\n7,1,2", "the unit 'px'"),
        ("view x y", "holds no positions"),
    ],
)
def test_a_doubtful_table_is_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize("content", [b"view,x [cm],y\n7,1,2\n7,3.5,4\n", b"1 2 3 4 5 6\n" * 3])
def test_damage_gives_rows_or_an_input_error(tmp_path, content):
    fuzz(lambda path: read_positions(path, VIEWS), tmp_path / "marks.csv", content, 150)
