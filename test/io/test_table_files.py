import os
import re
import unicodedata
from decimal import Decimal

import numpy as np
import pytest
from helpers.fuzzing import fuzz
from scipy.spatial.transform import Rotation

from p1ac_ros import InputError
from p1ac_ros.io.tables.listed_files import find_listed
from p1ac_ros.io.tables.reader import read_rows
from p1ac_ros.io.trajectory import read_trajectory

POSE_HEADER = ["timestamp", "tx", "ty", "tz", "qx", "qy", "qz", "qw"]
POSES = [
    ["1000.25", "1.5", "-2", "0.125", "0", "0.6", "0", "0.8"],
    ["1000.3", "1.625", "-2.25", "0", "0.5", "-0.5", "0.1", "0.7"],
    ["1001", "2", "3", "4", "0", "0", "0", "1"],
]
INDEX_HEADER = ["timestamp", "filename"]
INDEX = [["1000.25", "rgb/1.5.png"], ["1000.3", "rgb/caf\u00e9 2 3.png"], ["1001", "4.png"]]


def table(rows, separator=" ", cell=str):
    return "".join(separator.join(map(cell, row)) + "\n" for row in rows)


def quoted(cell):
    return '"' + cell.replace('"', '""') + '"'


def comma(cell):
    return cell.replace(".", ",") if re.fullmatch(r"[-\d.]+", cell) else cell


def stamped(rows, power):
    return [[f"{Decimal(stamp).scaleb(power):f}", *rest] for stamp, *rest in rows]


WAYS = {
    "plain": lambda h, r: table(r),
    "byte-order mark": lambda h, r: table(r).encode("utf-8-sig"),
    "CRLF": lambda h, r: table([h, *r]).replace("\n", "\r\n"),
    "CR": lambda h, r: table([h, *r]).replace("\n", "\r"),
    "Excel's Unicode text": lambda h, r: table([h, *r], "\t").encode("utf-16"),
    "UTF-16 without a mark": lambda h, r: table(r).encode("utf-16-be"),
    "blank rows": lambda h, r: table([[], r[0], [""] * 8, [" "], *r[1:], [""] * 8], ";"),
    "title": lambda h, r: table([["Run 2 of 2024-05-01"], ["2024 view_features"], [], *r]),
    "title and header": lambda h, r: table([["Kitchen", ""], ["", ""], h, *r], ","),
    "TUM's comments": lambda h, r: table([["# images"], ["# file: 'a.bag'"], ["#", *h], *r]),
    "header in prose": lambda h, r: table(
        [["# format:", *h[::-1]], *(row[::-1] for row in r)], "\t"
    ),
    "split comment": lambda h, r: table([["#", *h], *([*row, ""] for row in r)], ","),
    "header with spaces, rows with commas": lambda h, r: table([["#", *h]]) + table(r, ","),
    "out of order": lambda h, r: table([r[2], r[0], r[1]]),
    "sorted with its header": lambda h, r: table([row[::-1] for row in (*r, h)], ","),
    "joined files": lambda h, r: table([h, *r[:2], ["\ufeff" + h[0], *h[1:]], *r[1:]], ","),
    "aligned": lambda h, r: table([["", *row] for row in r], "    "),
    "comma and space": lambda h, r: table([h, *r], ", "),
    "quoted": lambda h, r: table([h, *r], ",", quoted),
    "quoted with spaces": lambda h, r: table([h, *r], " ", quoted),
    "one quoted cell a line": lambda h, r: table([[",".join(row)] for row in (h, *r)], "", quoted),
    "padded": lambda h, r: table(r).replace("\n", ";;;\n"),
    "offset": lambda h, r: table([["", *row] for row in r], "\t"),
    "decimal commas": lambda h, r: "sep=;\n" + table([h, *r], ";", comma),
    "decimal commas and tabs": lambda h, r: table(r, "\t", comma),
    "decimal commas and spaces": lambda h, r: table(r, " ", comma),
    "quoted decimal commas": lambda h, r: table(r, ",", lambda cell: quoted(comma(cell))),
    "thousands": lambda h, r: table(r, ";", comma).replace("1000,", "1.000,"),
    "typographic": lambda h, r: table(r, ";").replace("-", "\u2212").replace("100", "1\u00a000"),
    "accounting": lambda h, r: table(r, ",").replace("-2.25", "(2.25)").replace("-0.5", "0.5-"),
    "exponents": lambda h, r: table([[f"{float(s):.6E}", *rest] for s, *rest in r]),
    "nanoseconds": lambda h, r: table(stamped(r, 9)),
    "milliseconds": lambda h, r: table([["Time (ms)", *h[1:]], *stamped(r, 3)], ","),
    "units row": lambda h, r: table([h, ["\u00b5s", "-"], *stamped(r, 6)], ","),
    "row numbers": lambda h, r: table([["", *h], *([str(i), *x] for i, x in enumerate(r))], ","),
    "remarks": lambda h, r: table([[*h, "Remarks"], [*r[0], "fine"], *r[1:]], ","),
    "sec and nanosec": lambda h, r: table(
        [["sec", "nanosec", *h[1:]], *([s[:-9], s[-9:], *rest] for s, *rest in stamped(r, 9))], ","
    ),
}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def assert_poses(path):
    trajectory, values = read_trajectory(path), np.array(POSES, float)
    np.testing.assert_array_equal(trajectory.stamps, values[:, 0])
    np.testing.assert_allclose(trajectory.map_from_camera[:, :3, 3], values[:, 1:4])
    rotations = Rotation.from_quat(values[:, 4:]).as_matrix()
    np.testing.assert_allclose(trajectory.map_from_camera[:, :3, :3], rotations, atol=1e-12)


@pytest.mark.parametrize("way", WAYS)
def test_poses_and_indices_saved_another_way_read_the_same(saved, way):
    assert_poses(saved(WAYS[way](POSE_HEADER, POSES)))
    rows = read_rows(saved(WAYS[way](INDEX_HEADER, INDEX)))
    assert [(Decimal(r.stamp_text), r.rest) for r in rows] == [(Decimal(s), f) for s, f in INDEX]


@pytest.mark.parametrize(
    "header",
    [
        "# timestamp tx ty tz qw qx qy qz",
        "Zeit;X;Y;Z;QW;QX;QY;QZ",
        "# time (s) x (m) y (m) z (m) q_w q_x q_y q_z",
        "#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], "
        "q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z []",
    ],
)
def test_a_header_that_puts_w_first_is_obeyed(saved, header):
    assert_poses(
        saved(f"{header}\n" + table([[*row[:4], row[7], *row[4:7]] for row in POSES], ","))
    )


def test_rostopic_tables_take_the_stamp_of_the_message(saved):
    fields = [f"position.{axis}" for axis in "xyz"] + [f"orientation.{axis}" for axis in "xyzw"]
    header = ["%time", "field.header.stamp", *(f"field.pose.{name}" for name in fields)]
    assert_poses(saved(table([header, *(["7", *row] for row in stamped(POSES, 9))], ",")))


def test_millimetres_become_metres(saved):
    header = ["t", "x [mm]", "y_mm", "Z (mm)", *POSE_HEADER[4:]]
    rows = [[row[0], *(str(1000 * float(v)) for v in row[1:4]), *row[4:]] for row in POSES]
    assert_poses(saved(table([header, *rows], ",")))


@pytest.mark.parametrize(
    ("stamps", "last"),
    [
        ("1403636579763555584 1403636579813555457", "1403636579.813555457"),
        ("1403636579763555 1403636579813555", "1403636579.813555"),
        ("1403636579763 1403636579813", "1403636579.813"),
        ("1403636579 1403636580", "1403636580"),
        ("0 33333333", "0.033333333"),
        ("1000400000000", "1000.4"),
        ("0 1 2", "2"),
        ("1403636579.5 1503636579.5", "1503636579.5"),
    ],
)
def test_the_unit_of_stamps_shows_in_their_size_and_spacing(saved, stamps, last):
    rows = read_rows(saved(table([stamp, "a.png"] for stamp in stamps.split())))
    assert Decimal(rows[-1].stamp_text) == Decimal(last)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t x y z q0 q1 q2 q3\n" + table(POSES), "line 1: the header has no column for qx"),
        ("t n e d q0 q1 q2 q3\n" + table(POSES), "line 1: the header has no column for tx"),
        ("t x y z roll pitch yaw\n1 0 0 0 0 0 0\n", "line 1: the header has no column for qx"),
        ("# t x y z w x y z\n" + table(POSES), "line 1: the header names tx twice"),
        (table([POSE_HEADER, *POSES, POSE_HEADER[::-1]]), "line 5: this header differs"),
        (table(POSES, ",", comma), "line 1: expected 8 fields"),
        (table([POSE_HEADER, *POSES], ",", comma), "line 2: expected 8 fields"),
        (table(POSES, ";").replace("1000.25", "#DIV/0!"), "line 1: expected a stamp"),
        (table(POSES, ";").replace("1.5", ""), "line 1: expected a number, found ''"),
        (table(POSES, ";").replace("1001", "1,001"), "line 3: '1,001' could be thousands"),
        (table(POSES, ";").replace("1001", "1.001.000"), "line 3: expected a stamp"),
        (table(["1.40364E+18", *row[1:]] for row in POSES), "has a spreadsheet rounded them"),
        (table([f"50000000000{i}", *row[1:]] for i, row in enumerate(POSES)), "give their unit"),
        (table([*POSES, ["Total", *POSES[0][1:]]]), "line 4: expected a stamp, found 'Total'"),
        ("1 0 0 0 0 1 0 0 0 0 1 0\n", "expected 8 fields, stamp tx .* found 12"),
        (table([POSE_HEADER]), "holds no poses"),
        (b"PK\x03\x04\x14\0\0\0", "is a workbook"),
    ],
    ids=lambda value: value[:30],
)
def test_what_could_be_misread_is_refused(saved, text, cause):
    with pytest.raises(InputError, match=rf"table\.txt.*{cause}"):
        read_trajectory(saved(text))


def test_a_damaged_first_row_is_not_taken_for_a_title(saved):
    with pytest.raises(InputError, match="line 1: expected a stamp, found 'l000'"):
        read_rows(saved(table([["l000", "0.png"], *INDEX])))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("caf\u00e9", "cp1252"),
        ("caf\u00e9", "mac_roman"),
        ("\u043a\u0443\u0445\u043d\u044f", "cp1251"),
        ("\u8868", "cp932"),  # its second byte is a backslash
        ("cafe\u0301", "utf-8"),
    ],
)
def test_the_files_that_exist_tell_the_code_page(saved, tmp_path, name, encoding):
    image = tmp_path / "rgb" / os.fsdecode(f"{unicodedata.normalize('NFC', name)}.png".encode())
    image.parent.mkdir()
    image.touch()
    (row,) = read_rows(saved(f"1.5;rgb\\{name}.png\r\n".encode(encoding)))
    assert find_listed(tmp_path, row.rest) == image


def test_a_name_that_two_code_pages_explain_is_refused(saved, tmp_path):
    for name in ("\u00e9.png", "\u0439.png"):
        (tmp_path / name).touch()
    (row,) = read_rows(saved(b"1 \xe9.png"))
    with pytest.raises(InputError, match="save the list as UTF-8"):
        find_listed(tmp_path, row.rest)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("way", ["TUM's comments", "decimal commas", "quoted", "sec and nanosec"])
def test_fuzzing_gives_only_input_errors(tmp_path, way):
    def read_index(path):
        return [find_listed(tmp_path, row.rest) for row in read_rows(path)]

    fuzz(read_trajectory, tmp_path / "poses.txt", WAYS[way](POSE_HEADER, POSES).encode(), 150)
    fuzz(read_index, tmp_path / "rgb.txt", WAYS[way](INDEX_HEADER, INDEX).encode(), 150)
