"""Live resightings among records, the catches of removals, and years of birth and death."""

import io

import numpy as np
import pandas as pd
import pytest

import bayescr as cr
from bayescr.data.removals import removal_histories
from tests.helpers import outside
from tests.io.helpers import attempt, clean, gist, taken

HOW = {"how": {"net": "alive", "scope": "resighted", "shot": "dead"}}
BARKER = {"kind": "live-dead", "id": "ring", "time": "date", "dead": "how", "codes": HOW}
SEASONS = {"occasions": "season", "season_start": 6}
CAPTURES = "ring,date,how\na,2010-06-01,net\na,2012-06-01,net\nb,2010-06-01,net\nc,2011-06-01,net\n"
REPORTS = (
    "a,2010-12-01,scope\na,2011-02-01,scope\nb,2011-09-01,scope\nb,2012-01-05,shot\n"
    "c,2012-10-01,scope\n"
)
SIGHTED = "120010 100100 001002"


@pytest.mark.parametrize("more", [SEASONS, SEASONS | {"dead": "how == 'shot'"}])
def test_a_resighting_is_a_2_in_the_interval_of_its_date(more):
    data = clean(CAPTURES + REPORTS, **BARKER | more)
    assert (gist(data), data.n_resightings) == (SIGHTED, 2)
    assert data.readings.set_index("value")["read_as"]["scope"] == "seen alive between occasions"


def test_resightings_make_no_occasions():
    data = clean(CAPTURES + REPORTS, **BARKER, occasions="day", time_intervals=[1, 1])
    assert gist(data) == SIGHTED


@pytest.mark.parametrize("split", [0, 2])
def test_resightings_may_be_in_either_sheet(split):
    rows = REPORTS.splitlines(keepends=True)
    reports = io.StringIO("ring,date,how\n" + "".join(rows[split:]))
    live = CAPTURES + "".join(rows[:split])
    assert gist(clean(live, **BARKER, **SEASONS, recoveries=reports, covariates=[])) == SIGHTED


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("c,2010-12-01,scope", "line 11: animal 'c' is resighted here, but has no capture"),
        ("z,2010-12-01,scope", "line 11: animal 'z' is resighted here, but has no capture"),
        ("b,2012-03-01,scope", "line 9: animal 'b' is dead here"),
    ],
)
def test_a_resighting_lies_between_marking_and_death(row, words):
    assert words in attempt(CAPTURES + REPORTS + row, **BARKER, **SEASONS)[1]


def test_the_word_resighted_is_not_taken_for_a_declaration():
    source = (CAPTURES + REPORTS).replace("scope", "resighted")
    assert "'resighted' (4)" in attempt(source, **BARKER | {"codes": None}, **SEASONS)[1]


LONG = "reach,run,fish,effort\nA,1,45,30\nA,2,11,25\nA,3,8,25\nB,1,52,40\nB,2,31,40\nB,3,,40"
REMOVALS = {"kind": "removals", "id": "reach"}
BY_ROW = REMOVALS | {"time": "run", "freq": "fish"}


def test_a_long_table_gives_the_histories_of_its_catches():
    table = pd.read_csv(io.StringIO(LONG)).set_axis(["site", "pass", "catch", "effort"], axis=1)
    right = removal_histories(table, ["site"]).frame
    pd.testing.assert_frame_equal(clean(LONG, **BY_ROW).frame, right)
    pd.testing.assert_frame_equal(clean(table, kind="removals").frame, right)


def test_a_wide_table_gives_the_same():
    source = "Trout\nreach,a,b,c\nA,45,11,8\nB,52,31,\nTotal,97,42,8"
    wide = REMOVALS | {"columns": ["a", "b", "c"]}
    right = clean(LONG, **BY_ROW, covariates=[]).frame
    pd.testing.assert_frame_equal(clean(source, **wide).frame, right)
    assert gist(clean(source, **wide, blanks="missed")).endswith("100*-52 010*-31")


def test_samples_are_never_pooled():
    source = "site,year,a,b\nA,2001,9,3\nA,2002,8,1\nB,2001,0,0"
    options = {"kind": "removals", "columns": ["a", "b"]}
    assert "line 3: an earlier row has the same site" in attempt(source, **options)[1]
    data, said = attempt(source, **options, id=["site", "year"])
    assert list(data.frame["site"].unique()) == ["A / 2001", "A / 2002"]
    assert [finding.code for finding in said.findings] == ["site-without-catch"]
    clean(source, **options, id=["site", "year"], accept=["site-without-catch"])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("A,2,11", "A,2,-11", "line 3, fish: the count"),
        ("A,2,11", "A,2,#REF!", "line 3: fish"),
        ("A,2,11", "A,second,11", "line 3, run: run must number the passes"),
        ("A,2,11", ",2,11", "line 3: reach is missing"),
        ("A,2,11", "a,2,11", "Site 'A', 'a' has no catch for a pass before its last"),
        ("A,2,11", "A,1,11", "line 3: an earlier row has the same pass"),
    ],
)
def test_a_faulty_catch_is_named(old, new, words):
    assert words in attempt(LONG.replace(old, new), **BY_ROW)[1]


def test_the_published_tables_of_removals_have_their_totals():
    passes = ["first", "second", "third", "fourth"]
    path = outside("BrookTroutNEWP1.csv")
    trout = clean(path, kind="removals", id="sample", columns=passes, covariates=["stream"])
    assert trout.n_animals == pd.read_csv(path)[passes].sum(axis=None)
    path = outside("Pathfinder.csv")
    snappers = clean(path, kind="removals", freq="Pzonatus", covariates=["effort"])
    assert list(-snappers.frame["freq"]) == list(pd.read_csv(path)["Pzonatus"])


LIVES = """id,birth,death,2001,2002,2003,2004
a,2001,2003,0,1,1,0
b,0,0,0,1,0,1
c,1998,2004,1,1,0,1
d,2002,,0,0,0,0
e,1990,2002,0,0,0,0"""
DATES = {"birth": "birth", "death": "death"}


def ages(data, name="initial_age"):
    return data.frame[name].fillna(-1).tolist()


@pytest.mark.parametrize("kind", [None, "live-dead"])
def test_births_give_ages_and_deaths_give_recoveries(kind):
    data = clean(LIVES, **DATES, kind=kind)
    assert gist(data) == "1010110. 0010001. 1010001. 0010000."
    assert ages(data) == [0, -1, 3, 0]
    assert data.frame["birth_known"].tolist() == [True, False, True, True]
    notes = " ".join(data.notes)
    assert "2 animals that were born in the study are released at their birth" in notes
    assert "1 deaths from then on are ignored" in notes
    assert "of which 1 have a death, have no capture or release at birth" in notes


def test_animals_may_enter_at_their_first_capture():
    data = clean(LIVES, **DATES, entry="capture")
    assert (gist(data), ages(data)) == ("0010110. 0010001. 1010001.", [1, -1, 3])


def test_limits_of_birth_and_a_year_without_a_column():
    source = "from,to,y11,y12,y14\n5,8,0,1,1\n0,9,1,0,0\n10,14,0,1,0\n13,13,0,0,1"
    data = clean(source, birth=["from", "to"])
    assert isinstance(data, cr.CaptureHistories)
    assert gist(data) == "01.1 10.0 01.0 0011"
    assert ages(data) == [-1, -1, -1, 0]
    assert ages(data, "initial_age_min") == [4, 2, 0, 0]
    assert ages(data, "initial_age_max") == [7, -1, 2, 0]


def test_all_impossible_lives_are_named_at_once():
    rows = "\nf,2003,0,0,1,0,0\ng,0,2001,1,1,0,0\nh,2003,2002,0,0,0,0\ni,2004,0,1,0,0,0"
    said = attempt(LIVES + rows, **DATES)[1]
    assert "the birth in 2003 is after a capture in 2002" in said
    assert "a capture in 2002 is after the death in 2001" in said
    assert taken(said, "leave_out") == {"leave_out": [7, 8, 9, 10]}


@pytest.mark.parametrize("name", ["birth", "death"])
def test_years_on_another_scale_than_the_occasions_are_refused(name):
    source = "ch,birth,death\n0110,2001,2003\n1100,0,0"
    assert "begin_time=" in attempt(source, **{name: name})[1]
    assert gist(clean(source, **DATES, begin_time=2001)) == "1010110. 1010000."


def test_births_that_are_known_only_for_survivors_are_questioned():
    source = "birth,2001,2002,2003\n" + "2001,0,1,1\n2001,0,0,1\n" * 5
    advice = taken(attempt(source, birth="birth", freq=False)[1], "entry")
    assert ages(clean(source, birth="birth", freq=False, **advice)) == [1, 2]


def test_bastas_example_has_its_births_and_deaths():
    data = clean(outside("bastaCMRdat.RData"), **DATES)
    frame = data.frame
    assert (data.n_animals, frame["birth_known"].sum()) == (500, 198)
    assert frame["ch"].str[1::2].str.count("1").sum() == 29
    assert np.array_equal(data.times, np.arange(51, 71))


def test_bastas_example_gives_the_plain_likelihood():
    data = clean(outside("bastaCMRdat.RData"), **DATES)
    fixed = {"recovery": {"birth_known == False": 0}}
    fit = cr.AgeCurve(data, "gompertz", level="~ Sex + Weight", rate="~ Sex", fixed=fixed).mle()
    assert fit.neg2lnl == pytest.approx(4859.2419, abs=1e-3)


def test_a_table_of_removals_gives_the_published_abundance():
    data = clean("a,b,c,d\n45,11,18,8", kind="removals", columns=["a", "b", "c", "d"])
    estimate = cr.Removal(data, form="full").mle().abundance()["estimate"].iloc[0]
    assert estimate == pytest.approx(90.6, abs=0.05)
