"""Histories with states, recoveries or sessions, in each format."""

import re

import numpy as np
import pandas as pd
import pytest

import bayescr as cr
from bayescr.analysis.file import read_analysis
from bayescr.cli import main
from tests.helpers import outside
from tests.io.helpers import attempt, clean, gist, sheet, taken

ABC = "A0B 0BB BA0"
PAIRED = {"kind": "live-dead"}
SIX = "ch\n110100\n001011"
COMMENTED = "/* time intervals = 0 1 0 2 0 */\n110100 1;\n001011 1;"
DATES = "2020-05-01,2020-05-02,2020-05-15,2020-05-16,2020-06-12,2020-06-13\n1,1,0,1,0,1"

READ = [
    ("A0B 1;\n0BB 1;\nBA0 1;", {}, ABC),
    ("ch\nA0B\n0BB\nBA0", {}, ABC),
    ("A0B\n0BB\nBA0", {}, ABC),
    (ABC.split(), {}, ABC),
    ("A 0 B\n0 B B\nB A 0", {}, ABC),
    ("ring,2001,2002,2003\nx,A,0,B\ny,0,B,B\nz,B,A,0", {}, ABC),
    ("y1;y2;y3\nnorth;0;south\n0;south;south\nsouth;north;0", {}, ABC),
    ("H:\tS:\nA0B\t1\n0BB\t1\nBA0\t1", {}, ABC),
    (sheet([["y1", "y2", "y3"], ["A", 0, "B"], [0, "B", "B"], ["B", "A", 0]]), {}, ABC),
    (np.array([[1, 0, 2], [0, 2, 2], [2, 1, 0]]), {}, "102 022 210"),
    ("ch\nA0B\n0BB\nBA0", {"codes": {"A": "B", "B": "A"}}, "B0A 0AA AB0"),
    ("ch\n120\n0A1", {"codes": {"2": "1", "A": "1"}}, "110 011"),
    ("ch\n1011\n1000", PAIRED, "1011 1000"),
    ("ch\n1011\n1000", {"kind": "known-fate"}, "1011 1000"),
    ("L1,D1,L2,D2\n1,0,1,1\n1,0,0,0", {}, "1011 1000"),
    ("ch\nA0B1\nB000", PAIRED, "A0B1 B000"),
    (SIX, {"sessions": [2, 4]}, "110100 001011 / 0 1 0 0 0"),
    (SIX, {"sessions": [2, 2, 2], "time_intervals": [1, 2]}, "110100 001011 / 0 1 0 2 0"),
    (SIX, {"time_intervals": [0, 1, 0, 2, 0]}, "110100 001011 / 0 1 0 2 0"),
    ("proc chmatrix occasions=4;\ntime interval 0 3 0;\n1101 1;", {}, "1101 / 0 3 0"),
    ("proc chmatrix occasions=4;\ntime interval 0 3 0;\n1101 1;", {"sessions": [2, 2]}, "1101 / 0 3 0"),
    ("y1,y2,y3,y4,y5\n1,0,1,1,0", {"sessions": [3, 2], "begin_time": 2000}, "10110 / 0 0 1 0"),
    ("y1,y2,y3,y4\n1,0,1,1", {"time_intervals": [0, 2, 0]}, "1011 / 0 2 0"),
    ("day1,day2,day31,day32\n1,0,1,1", {"sessions": [2, 2]}, "1011 / 0 30 0"),
    (DATES, {"sessions": [2, 2, 2], "time_unit": "week"}, "110101 / 0 2 0 4 0"),
    (DATES, {"time_intervals": [0, 1, 0, 2, 0]}, "110101 / 0 1 0 2 0"),
    ("s1n1,s1n2,s2n1,s2n2\n1,0,1,1", {"sessions": [2, 2], "columns": [1, 2, 3, 4]}, "1011 / 0 1 0"),
]  # fmt: skip


@pytest.mark.parametrize(("source", "options", "right"), READ, ids=range(len(READ)))
def test_histories_are_read_rightly(source, options, right):
    assert gist(clean(source, **options)) == right


ADVICE = [
    ("ch\n1O1\n110", {}, "codes", "101 110"),
    ("ch\n1O1\n110", {}, "states", "1O1 110"),
    ("ch\n" + "110\n" * 40 + "120", {}, {"codes": {"2": "1"}}, "110*41"),
    ("ch\nAAD\nAD0\nAA0", {}, "codes+", "AA0*2 A00"),
    ("ch\nAAD\nAD0\nAA0", {}, "kind", "A0A10. A1000. A0A00."),
    (COMMENTED, {}, "time_intervals", "110100 001011 / 0 1 0 2 0"),
    (COMMENTED, {}, "time_intervals+", "110100 001011"),
    (COMMENTED.replace(" 2 ", " 1 "), {}, "sessions", "110100 001011 / 0 1 0 1 0"),
    (COMMENTED, {"sessions": [3, 3]}, "sessions time_intervals", "110100 001011 / 0 1 0 2 0"),
]


@pytest.mark.parametrize(("source", "options", "names", "right"), ADVICE, ids=range(len(ADVICE)))
def test_advice_gives_the_right_data(source, options, names, right):
    _, message = attempt(source, **options)
    assert gist(clean(source, **options | taken(message, names))) == right


REFUSED = [
    ("A0B 1;\n0CB 1;", {"states": ["A", "B"]}, "line 2.*'C', but the states are A, B"),
    ("y1,y2\nA,B\n0,C", {"states": ["A", "B"]}, "line 3, column y2.*'C', but the states are A, B"),
    (SIX, {"sessions": [2, 2]}, "does not add up to the 6 occasions"),
    ("y1,y2,y3\n1,0,1", {"sessions": [2, 2]}, "does not add up to the 3 occasions"),
    (SIX, {"time_intervals": [0, 1, 1, 0, 0]}, "session 2 has one occasion"),
    (SIX, {"sessions": [3, 3], "time_intervals": [0, 1, 0, 1, 0]}, "make them 2, 2, 2"),
    (SIX, {"sessions": [3, 3], "time_intervals": [1, 1, 2, 1, 1]}, "Give 1 lengths"),
    ("y1,y2,y3,y4\n1,0,1,1", {"sessions": [2, 2], "time_intervals": [1, 2, 1]}, "Give 1 lengths"),
    ("ch\n1110", PAIRED, "line 2.*after the animal was found dead"),
]


@pytest.mark.parametrize(("source", "options", "said"), REFUSED, ids=range(len(REFUSED)))
def test_faults_name_their_place_and_cause(source, options, said):
    data, message = attempt(source, **options)
    assert data is None and re.search(said, message), message


def test_more_than_nine_numbered_states_keep_their_order():
    truth = np.random.default_rng(1).integers(0, 13, (300, 5))
    truth[:, 0] = np.arange(300) % 12 + 1
    frame = pd.DataFrame(truth, columns=[f"y{i}" for i in range(1, 6)])
    for source in (frame, frame.to_csv(), frame.to_csv(sep=" ", header=False, index=False)):
        data = clean(source, freq=False)
        assert data.states == [str(i) for i in range(1, 13)]
        np.testing.assert_array_equal(data.core.events, frame.drop_duplicates())


@pytest.mark.parametrize(
    ("name", "options", "animals", "occasions", "states"),
    [
        ("titis2.txt", {}, 1013, 7, "123"),
        ("geese.inp", {}, 21435, 6, "123"),
        ("mssurv.inp", {}, 12022, 4, "ABC"),
        ("robust.inp", {"sessions": [2, 2, 4, 5, 2]}, 991, 15, ""),
        ("blckduck.inp", {}, 48, 8, ""),
    ],
)
def test_published_files(name, options, animals, occasions, states):
    data = clean(outside(name), **options)
    assert (data.n_animals, data.n_occasions, data.states) == (animals, occasions, list(states))


TRIPS = "ring,trip,night,site\na,1,1,B\na,1,2,N\nb,2,2,N\nb,2,1,B"


@pytest.mark.parametrize(
    ("text", "flags", "shown"),
    [
        ("ch\nB0N\nNB0", "--states N=other,B=breeder", "States or events: other (N), breeder (B)"),
        (SIX, "--sessions 2,4", "Sessions of 2, 4 occasions"),
        (TRIPS, "--id ring --time night --session trip --state site", "state columns: site"),
        ("ch\n1011\n1000", "--kind live-dead", "1 found dead"),
        ("Nest survival group=1;\n1 9 9 0 1;", "", "one row per nest"),
        ("n,day,s\na,1,eggs\na,4,failed", "--kind nests --id n --time day --state s", "1 failed"),
    ],
)
def test_inspect_describes_every_kind(text, flags, shown, tmp_path, capsys):
    (path := tmp_path / "a.txt").write_text(text)
    assert main(["inspect", str(path), *flags.split()]) == 0
    assert shown in capsys.readouterr().out


def test_an_analysis_file_takes_the_same_options(tmp_path):
    (tmp_path / "a.csv").write_text(TRIPS)
    keys = "id = 'ring'\ntime = 'night'\nstate = 'site'\nstates = {N = 'other', B = 'breeder'}"
    (path := tmp_path / "a.toml").write_text(
        f"format = 1\n[data]\npath = 'a.csv'\n{keys}\n[models.a]\nmodel = 'Multistate'"
    )
    data = read_analysis(path).data
    assert isinstance(data, cr.CaptureHistories)
    assert (gist(data), data.states) == ("BN BN", ["other", "breeder"])
