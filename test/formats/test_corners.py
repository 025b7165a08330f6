import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hybrid_calib_ros.errors import InputError
from hybrid_calib_ros.formats.corners import corners_text, read_corners, write_corners
from hybrid_calib_ros.records.observations import Observations, View

SIZE = (1920, 1080)
CLEAN = "view,id,X,Y,u,v\na,0,0,0.025,1061.5,20.25\na,1,0.025,0.025,33,44.125\nb,7,0.05,0,5,6\n"
EXPECTED = [
    ("a", [0, 1], [[0, 0.025], [0.025, 0.025]], [[1061.5, 20.25], [33, 44.125]]),
    ("b", [7], [[0.05, 0]], [[5, 6]]),
]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def contents(observations):
    return [(v.name, v.ids.tolist(), v.board_points.tolist(), v.pixels.tolist()) for v in observations.views]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("corners") / "corners.csv"

    def read(data):
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
        return read_corners(path, SIZE)

    return read


SAVED_FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "code page": ("Kalibrierung für Kamera 1\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no last newline": CLEAN.strip(),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "grouped thousands": EUROPEAN.replace("1061", "1.061"),
    "spaced thousands": EUROPEAN.replace("1061", "1\u202f061"),
    "quoted thousands": CLEAN.replace("1061.5", '"1,061.5"'),
    "quoted decimal commas": "".join('"' + line.replace(";", '","') + '"\n' for line in EUROPEAN.split()),
    "separator line": "sep=;\n" + EUROPEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": CLEAN.replace(",", "   ").replace("\n", " \n"),
    "padded": CLEAN.replace(",", " , "),
    "case": CLEAN.replace("view,id,X,Y,u,v", "View,ID,x,y,U,V"),
    "numpy header": "# " + CLEAN,
    "title": "Front camera, 3 May,,,,\n\n" + CLEAN,
    "code fence": f"```csv\n{CLEAN}```\n",
    "empty rows": CLEAN.replace("\n", "\n\n,,,,,\n"),
    "comment": CLEAN.replace("b,7", "# second image\nb,7"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "concatenated": CLEAN.replace("b,7", "\ufeffview,id,X,Y,u,v\nb,7"),
    "pasted twice": CLEAN + "a,1,0.025,0.025,33,44.125\n",
    "other columns": 'n,v,u,Z,Y,X,id,view,note\n1,20.25,1061.5,0,0.025,0,0,a,"two\nlines"\n'
    "2,6,5,0,0,0.05,7.0,b,\n3,44.125,33,0,0.025,0.025,1,a\n",
    "millimetres": CLEAN.replace("X,Y,u", "X (mm),Y [mm],u (px)").replace("0.025", "25").replace("0.05", "50"),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_saved_forms_give_the_same_corners(read, form):
    assert contents(read(SAVED_FORMS[form])) == EXPECTED


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "line 1: the file is empty"),
        (CLEAN.split("\n", 1)[1], "line 1: no header"),
        ("view,id,X,Y,u,v\n\n", "line 1: there are no corners"),
        ("title\n" + CLEAN.replace("u,v", "u,w"), "line 2: the header lacks v"),
        (CLEAN.replace("u,v", "u,v,x"), "line 1: two columns are named X"),
        (CLEAN.replace("X", "X (feet)"), "line 1: the unit 'feet'"),
        (CLEAN.replace("33", "3 3"), "line 3: u = '3 3' is not a number"),
        (CLEAN.replace("33", ""), "line 3: u = '' is not a number"),
        (CLEAN.replace("33", "NaN"), "line 3: u = nan is not a finite"),
        (CLEAN.replace("b,7", "b,7.5"), "line 4: id = 7.5 is not a whole"),
        (CLEAN.replace(".", ","), "line 2: the header has 6 cells, and this row 9.*semicolons"),
        (CLEAN[:-5], "line 4: the header has 6 cells, and this row 4"),
        (EUROPEAN.replace("1061,5", "1.061"), "line 2: u = '1.061' could mean 1061 or 1.061"),
        (CLEAN.replace("1061.5", '"1,061"'), "line 2: u = '1,061' could mean"),
        (CLEAN.replace("a,1", "a,0"), "line 3: view 'a' has corner 0 on line 2 too"),
        (CLEAN.replace("a,1", "#a,1"), "line 3: the # may start a comment"),
        (CLEAN.replace("44.125", "1900"), r"line 3: view 'a' has a corner at \(33.0, 1900.0\).*width first"),
        (CLEAN.replace("b,7", ",7"), "line 4: a view needs a name"),
        ("view,id,X,Y,Z,u,v\na,0,0,0,0,1,1\na,1,1,0,0.5,2,2\n", "line 3: Z = 0.5.*flat"),
        (CLEAN.encode("utf-16")[:-1], "line 4: this is not text"),
    ],
)
def test_ambiguity_is_named_with_file_line_and_cause(read, text, cause):
    with pytest.raises(InputError, match=rf"corners\.csv, {cause}"):
        read(text)


def test_one_id_seen_twice_is_passed_on_with_a_warning(read, caplog):
    rows = "".join(f"a,{i},{i},0,{i},9\n" for i in range(8))
    assert read(f"view,id,X,Y,u,v\n{rows}a,3,3,0,500,9\n").views[0].ids.tolist() == [*range(8), 3]
    assert "line 10: view 'a' has corner 3 on line 5 too" in caplog.text


names = st.text(st.characters() | st.sampled_from("'\"#=%,; \n\r\0\ufeff\udcff"), min_size=1, max_size=8)
corners = st.lists(st.tuples(st.floats(-9, 9), st.floats(-9, 9), st.floats(0, 1919), st.floats(0, 1079)), min_size=1)


@given(st.dictionaries(names | st.sampled_from(["007", "1e5", "view", "=1+1", "@a", "-2"]), corners, min_size=1))
def test_names_and_numbers_round_trip_exactly_and_no_name_is_a_formula(read, views):
    views = [View(name, np.arange(len(c)), np.array(c)[:, :2], np.array(c)[:, 2:]) for name, c in views.items()]
    text = corners_text(Observations(SIZE, views))
    assert contents(read(text)) == contents(Observations(SIZE, views))
    assert not any(row[0].startswith(tuple("=+-@\t\r")) for row in csv.reader(io.StringIO(text)))


@given(st.lists(st.tuples(st.integers(0, len(CLEAN)), st.binary(max_size=3) | st.sampled_from([b'"', b",", b"e999"]))))
def test_damage_gives_finite_corners_or_an_input_error(read, edits):
    data = CLEAN.encode()
    for place, inserted in edits[:4]:
        data = data[:place] + inserted + data[place + 1 :]
    try:
        assert all(np.isfinite(view.pixels).all() for view in read(data).views)
    except InputError as error:
        assert "corners.csv" in str(error)


def test_a_long_real_recording_round_trips(shared, tmp_path):
    observations = read_corners(shared / "datasets/euroc-video-cam0/corners.csv", "752X480")
    assert (len(observations.views), observations.views[0].name) == (1416, "1404733405732800000")
    part = observations.with_views(observations.views[::50])
    write_corners(part, tmp_path / "corners.csv")
    assert contents(read_corners(tmp_path / "corners.csv", (752, 480))) == contents(part)
