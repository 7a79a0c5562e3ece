"""Spatial studies are read as they were written, and faulty ones are refused at the right line."""

import numpy as np
import pandas as pd
import pytest

import bayescr as cr
from tests.spatial import references, studies

TRAPS = "A 0 0\nB 30 0\nC 0 30\nD 30 30\n"
CAPTURES = "s1 a 1 A\ns1 a 2 B\ns1 b 2 C\ns1 b 3 D\ns1 c 3 A\n"


@pytest.fixture
def read(tmp_path):
    def read(captures=CAPTURES, detectors=TRAPS, kind="multi", **options):
        (tmp_path / "captures.txt").write_text(captures)
        (tmp_path / "traps.txt").write_text(detectors)
        return cr.read_spatial(tmp_path / "captures.txt", tmp_path / "traps.txt", kind, **options)

    return read


def detections(data):
    rows = data.captures[["id", "occasion", "detector", "count"]].astype(str)
    return sorted(map(" ".join, rows.to_numpy()))


def refusal(code, function, *arguments, **options):
    with pytest.raises(cr.DataError) as caught:
        function(*arguments, **options)
    assert caught.value.code == code, str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(
    ("captures", "detectors"),
    [
        ("# session id occasion trap\n" + CAPTURES.replace("B\n", "B #wet\n"), "#x y\n" + TRAPS),
        (CAPTURES.replace(" ", "\t"), TRAPS.replace(" ", "\t").replace("\n", "\r\n")),
        (CAPTURES.replace(" ", ","), TRAPS.replace(" ", ",")),
        ("s1 a 1 0 0\ns1 a 2 30 0\ns1 b 2 0 30\ns1 b 3 30 30\ns1 c 3 0 0\n", TRAPS),
        ("Session ID Occasion Trap\n" + CAPTURES, "Trap Easting Northing\n" + TRAPS),
        (
            "trap;occasion;animal\nA;3;c\nD;3;b\nC;2;b\nB;2;a\nA;1;a\n",
            "y;x;trap\n0,0;0,0;A\n0,0;30,0;B\n30,0;0,0;C\n30,0;30,0;D\n",
        ),
    ],
)
def test_one_study_in_many_forms(read, captures, detectors):
    data, plain = read(captures, detectors), read()
    assert detections(data) == detections(plain)
    assert np.array_equal(data.surveys[0].xy, plain.surveys[0].xy)
    assert np.array_equal(data.effort[0], np.ones((4, 3)))


def test_usage_covariates_and_deaths_in_the_files_of_secr(read):
    traps = "A 0 0 111 / wet\nB 30 0 011 / dry\nC 0 30 110 / wet\nD 30 30 101 / dry\n"
    captures = "s1 a 1 A F\ns1 a -2 B F\ns1 b 2 C M\ns1 b 3 D M\ns2 NONE 3 0 NA\n"
    data = read(captures, traps, covariates=["sex"], rename={"V1": "ground"})
    assert data.effort[0].tolist() == [[1, 1, 1], [0, 1, 1], [1, 1, 0], [1, 0, 1]]
    assert list(data.detectors["ground"][:4]) == ["wet", "dry", "wet", "dry"]
    assert list(data.animals["sex"]) == ["F", "M"]
    assert [survey.n_animals for survey in data.surveys] == [2, 0]
    assert data.surveys[0].end.tolist() == [2, 3]


def test_the_tables_of_oscr(read):
    traps = "Detector,X,Y,X1,X2,X3,sep,bait\nA,0,0,1,1,1,/,2\nB,30,0,0,1,1,/,3\n"
    traps += "C,0,30,1,1,0,/,1\nD,30,30,1,0,1,/,2\n"
    data = read("Session,ID,Occasion,Detector\n" + CAPTURES.replace(" ", ","), traps, "proximity")
    assert data.effort[0].sum(axis=0).tolist() == [3, 3, 3]
    assert list(data.detectors.columns.difference(["session", "detector", "x", "y"])) == ["bait"]


def test_a_workbook_with_a_sheet_for_each_table(tmp_path):
    data = studies.trapped()
    with pd.ExcelWriter(tmp_path / "study.xlsx") as book:
        data.detectors.to_excel(book, sheet_name="traps", index=False)
        data.captures.to_excel(book, sheet_name="mice", index=False)
    again = cr.read_spatial(tmp_path / "study.xlsx", kind="multi", sheet=["mice", "traps"])
    assert detections(again) == detections(data)


@pytest.mark.parametrize(
    ("code", "words", "changes"),
    [
        ("unknown-detector", "line 4", {"captures": CAPTURES.replace("D", "E")}),
        ("detector-shut", "line 2", {"detectors": TRAPS.replace("\n", " 1 0 1\n")}),
        ("detector-repeated", "line 5", {"detectors": TRAPS + "A 60 60\n"}),
        ("bad-coordinate", "line 2", {"detectors": TRAPS.replace("B 30", "B 3O")}),
        ("spatial-column-missing", "line 6", {"captures": CAPTURES + "s1 d 2\n"}),
        ("needs-detector-kind", "proximity", {"kind": None}),
        ("unused-argument", "occasion_days", {"occasion_days": 7}),
        (
            "usage-ambiguous",
            "binary_usage",
            {"captures": "s a 1 A\ns a 1 B\n", "detectors": TRAPS.replace("\n", " 10\n")},
        ),
    ],
)
def test_a_fault_is_placed(read, code, words, changes):
    assert words in refusal(code, read, **changes)


def test_a_trap_holds_an_animal_for_the_whole_occasion(read):
    with pytest.raises(cr.DataError, match="proximity"):
        read(CAPTURES + "s1 a 1 D\n")
    assert read(CAPTURES + "s1 a 1 D\n", kind="proximity").n_animals == 3


def test_animals_that_never_move_say_nothing_of_sigma(read):
    with pytest.warns(cr.DataWarning, match="detector"):
        read("s a 1 A\ns a 2 A\ns b 1 B\n")


def cameras():
    table = pd.DataFrame({"Station": list("ABC"), "utm_x": [0, 900, 0], "utm_y": [0, 0, 900]})
    return table.assign(
        Setup_date=["01/03/2024", "03/03/2024", "01/03/2024"],
        Retrieval_date=["14/03/2024", "14/03/2024", "10/03/2024"],
        Problem1_from=["", "06/03/2024", ""],
        Problem1_to=["", "08/03/2024", ""],
    )


def photos():
    when = ["2024-03-01 23:10", "2024-03-02 01:30", "2024-03-02 01:35", "2024-03-09 04:00"]
    return pd.DataFrame({"Individual": "F1", "Station": list("AAAB"), "DateTimeOriginal": when})


def test_dates_give_the_occasions_and_the_effort():
    data = cr.read_spatial(photos(), cameras(), "count", occasion_days=7)
    assert data.effort[0].tolist() == [[7, 7], [3, 6], [7, 3]]
    assert detections(data) == ["F1 1 A 3", "F1 2 B 1"]


def test_a_binomial_detector_counts_days_or_nights():
    days = cr.read_spatial(photos(), cameras(), "binomial", occasion_days=14)
    assert detections(days) == ["F1 1 A 2", "F1 1 B 1"]
    nights = cr.read_spatial(photos(), cameras(), "binomial", occasion_days=20, day_start=12)
    assert detections(nights) == ["F1 1 A 1", "F1 1 B 1"]


def test_a_photograph_while_the_camera_was_broken_is_refused():
    wrong = photos().replace("2024-03-09 04:00", "2024-03-07 04:00")
    assert "2024-03-07" in refusal("detector-shut", cr.read_spatial, wrong, cameras(), "count")


def test_a_column_of_effort_for_each_date():
    days = {f"2024-03-{day:02}": [1, day > 2, 0.5] for day in range(1, 11)}
    table = cameras().iloc[:, :3].assign(**days).astype(dict.fromkeys(days, float))
    data = cr.read_spatial(photos(), table, "count", occasion_days=5)
    assert data.effort[0].tolist() == [[5, 5], [3, 5], [2.5, 2.5]]


def test_unidentified_animals_are_questioned_and_can_be_left_out():
    more = pd.concat([photos(), photos().assign(Individual="unknown")], ignore_index=True)
    with pytest.warns(cr.DataWarning, match="unmarked"):
        cr.read_spatial(more, cameras(), "count")
    assert cr.read_spatial(more, cameras(), "count", unmarked="unknown").n_animals == 1


def test_degrees_are_projected_or_refused(read):
    traps = "A -83.00 35.00\nB -82.99 35.00\nC -83.00 35.01\nD -82.99 35.01\n"
    with pytest.raises(cr.DataError, match="degrees"):
        read(detectors=traps)
    pyproj = pytest.importorskip("pyproj")
    for data in (read(detectors=traps, crs="EPSG:4326"), read(detectors="trap lon lat\n" + traps)):
        assert data.crs == "EPSG:32617"
        xy = data.surveys[0].xy
        true = pyproj.Geod(ellps="WGS84").inv(-83, 35, -82.99, 35.01)[2]
        assert np.linalg.norm(xy[3] - xy[0]) == pytest.approx(true, rel=1e-3)


def test_a_capthist_keeps_its_sessions_deaths_and_covariates():
    birds = references.ovenbirds()
    assert (birds.kind, birds.sessions) == ("multi", (2005, 2006, 2007, 2008, 2009))
    assert [survey.n_animals for survey in birds.surveys] == [20, 22, 26, 19, 16]
    assert birds.captures["dead"].sum() == 1
    assert set(birds.animals["Sex"]) == {"F", "M"}
