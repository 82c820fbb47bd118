"""Observations as they are published. The run starts on 1 March 2021, so 11 March is day 10."""

import datetime
import re

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import make

import spatialdde as sd
from spatialdde.case.overrides import parse_value
from spatialdde.inference.data.observations import read_observations
from spatialdde.mesh import shapes

LINE = shapes.interval([0, 1], 2)
COUNTIES = sd.Mesh(LINE.points, LINE.cells, regions={"Alder": [0], "Birch": [1]})
ECDC = "dateRep,day,month,year,cases\n02/04/2021,2,4,2021,9\n01/04/2021,1,4,2021,8\n"
JHU = "State,Country,Lat,3/12/21,3/13/21\n,Alderland,45.1,8,9\nEast,Birchland,46.1,1,2\nWest,Birchland,46.2,3,4\n"
AGES = "date,age,cases\n2021-03-11,young,6\n2021-03-11,old,2\n2021-03-12,young,7\n2021-03-12,old,2\n"


@pytest.fixture(scope="module")
def case_of(tmp_path_factory):
    file = tmp_path_factory.mktemp("layouts") / "counts.csv"

    def build(text, changes=None, **data):
        file.write_bytes(text if isinstance(text, bytes) else text.encode())
        data = {"file": str(file), "series": {"u": "cases"}} | data
        case = make("r*u", 60, parameters={"r": 0.05}, initial={"u": 5}, data=data)
        return case.set({"time.start_date": "2021-03-01"} | (changes or {}))

    return build


def rows(case, label="u"):
    series = read_observations(case)[label]
    return series.times.tolist(), series.values.tolist()


@pytest.mark.parametrize(
    ("text", "keys", "times", "note"),
    [
        (ECDC, {}, [31, 32], None),
        ("year,month,day,cases\n2021.0,3.0,11.0,8\n2021.0,3.0,12.0,9\n", {}, [10, 11], None),
        (ECDC, {"date": "day"}, [1, 2], "looks like the day of the month"),
        ("Jahr;Monat;Tag;cases\n2021;März;11;8\n2021;3;12;9\n", {}, [10, 11], None),
        ("y,m,d,cases\n2021,3,11,8\n2021,3,12,9\n", {"date": ["y", "m", "d"]}, [10, 11], None),
        ("day,cases,updated\n3,8,2021-05-01\n4,9,2021-05-01\n", {}, [3, 4], None),
        ("day,date_rep,cases\n10,2021-03-11,8\n11,2021-03-12,9\n", {}, [10, 11], None),
        ("date,time,cases\n2021-03-11,18:00,8\n2021-03-12,17:00,9\n", {}, [10, 11], None),
        (",cases\n2021-03-11,8\n2021-03-12,9\n", {}, [10, 11], None),
        ("date,cases\n2021-W10,8\n2021-W11,9\n", {}, [13, 20], "ISO weeks.*Sunday"),
        ("date,cases\n2020-W53,8\n2021W01,9\n", {"date_day": "monday"}, [-63, -56], None),
        ("year_week,cases\n2021-10,8\n2021-11,9\n", {}, [13, 20], "ISO weeks"),
        ("date,cases\n2021-12,8\n2021-13,9\n", {}, [27, 34], "ISO weeks"),
        ("Meldejahr,Meldewoche,cases\n2021,10,8\n2021,11,9\n", {"date_day": "thursday"}, [10, 17], None),
        ("yearweek,cases\n202110,8\n202111,9\n", {"date": "yearweek", "date_day": "monday"}, [7, 14], None),
        ("week,cases\n10,8\n11,9\n", {"date": "week", "date_day": "sunday"}, [13, 20], "no year"),
        ("week,cases\n1,8\n2,9\n", {"date": "7 * week"}, [7, 14], None),
        ("month,cases\n2021-03,8\n2021-04,9\n", {}, [30, 60], "months.*last day"),
        ("date,cases\nMarch 2021,8\nApril 2021,9\n", {"date_day": "first"}, [0, 31], None),
        ("date,cases\n11 March ,8\n12 March ,9\n", {}, [10, 11], "from 2021-03-11 to 2021-03-12"),
        ("date,cases\n28.12.,8\n13.03.,9\n", {}, [-63, 12], "from 2020-12-28 to 2021-03-13"),
        ("date,cases\nMar 11,8\nMar 12,9\n", {"date_year": 2020}, [-355, -354], None),
        (JHU, {"where": {"Country": "Alderland"}}, [11, 12], None),
        ("Country,3/12/21,3/13/21\nAlderland,8,9\n", {}, [11, 12], None),
        ("Country,2021-W10,2021-W11\nAlderland,8,9\n", {"date_day": "sunday"}, [13, 20], None),
        (
            "LAST UPDATE,PERIOD,cases\n15/06/21 23:00,2021-W10,8\n15/06/21 23:00,2021-W11,9\n",
            {"sum": True},
            [13, 20],
            "ISO",
        ),
        ("Month,Day,cases\nMarch,11,8\nMarch,12,9\n", {}, [10, 11], "no year"),
        ("Year,Jan,Feb,Mar,Apr,May,Jun\n2021,,,8,9,,\n", {"date_day": "first"}, [0, 31], None),
        (AGES, {"sum": True}, [10, 11], None),
        (AGES + "2021-03-11,all,8\n", {"sum": True, "where": {"age": {"not": "all"}}}, [10, 11], None),
        (
            AGES.replace("old,2\n2021", "old,1\n2021-03-11,unborn,1\n2021"),
            {"sum": True},
            [10, 11],
            "2 to 3 rows",
        ),
        (AGES + "2021-03-13,young,1\n2021-03-13,old,\n", {"sum": True}, [10, 11], "its sum is left out"),
        (
            "date,cases,Land\n2021-03-11,8,Kärnten\n2021-03-12,9,Kärnten\n".encode("cp1252"),
            {},
            [10, 11],
            "Kärnten",
        ),
    ],
)
def test_a_layout(case_of, text, keys, times, note):
    case = case_of(text, **keys)
    assert dict(zip(*rows(case), strict=True)) == dict(zip(times, [8, 9], strict=True))
    notes = " ".join(read_observations(case).notes)
    assert re.search(note, notes) if note else not notes


@pytest.mark.parametrize(
    ("text", "keys", "advice", "times", "values"),
    [
        ("week,cases\n1,8\n2,9\n", {"date": "week"}, 'date = "7 * week"', [7, 14], [8, 9]),
        ("week,cases\n10,8\n11,9\n", {"date": "week"}, 'date_day = "sunday"', [13, 20], [8, 9]),
        ("date,cases\n2021-03,8\n2021-04,9\n", {}, 'date_day = "last"', [30, 60], [8, 9]),
        ("day,on,cases\n11,2021-03-11,8\n12,2021-03-12,9\n", {}, 'date = "on"', [10, 11], [8, 9]),
        ("onset,told,cases\n2021-03-11,2021-03-15,8\n", {}, 'date = "told"', [14], [8]),
        ("date,cases\n03/04,8\n04/04,9\n", {}, 'date_order = "dmy"', [33, 34], [8, 9]),
        ("date,cases\n11 June,8\n12 June,9\n", {}, "date_year = 2021", [102, 103], [8, 9]),
        ("Datum;cases\n30.03;8\n01.04;9\n", {"date": "Datum"}, 'date_order = "dmy"', [29, 31], [8, 9]),
        (
            "t,sex,age,cases\n"
            + "".join(
                f"1,{sex},{age},{n * age}\n" for sex, n in (("M", 30), ("F", 40), ("T", 70)) for age in (1, 2)
            ),
            {"sum": True},
            'where = { "sex" = { not = "T" } }',
            [1],
            [210],
        ),
        (
            "t,land,cases\n1,Italy,5\n1,Japan,4\n1,Spain,2\n1,Europe,7\n1,Asia,4\n1,World,11\n",
            {"sum": True},
            'where = { "land" = { not = ["Asia", "Europe", "World"] } }',
            [1],
            [11],
        ),
        (AGES, {}, "sum = true", [10, 11], [8, 9]),
        (JHU, {"where": {"Country": "Birchland"}}, "sum = true", [11, 12], [4, 6]),
        (
            AGES + "2021-03-11,Total,8\n",
            {"sum": True},
            'where = { "age" = { not = "Total" } }',
            [10, 11],
            [8, 9],
        ),
        (
            "t,where,cases\n" + "".join(f"{t},A,{t}\n{t},B,2\n{t},Land,{t + 2}\n" for t in (1, 3, 4)),
            {"sum": True},
            'where = { "where" = { not = "Land" } }',
            [1, 3, 4],
            [3, 5, 6],
        ),
        ("t;cases;lat\n1;950;48.2\n2;1.043;48.2\n", {}, 'decimal = ","', [1, 2], [950, 1043]),
        ('t,cases,lat\n1,9,"48,2"\n2,"1,040","48,2"\n', {}, 'decimal = "."', [1, 2], [9, 1040]),
    ],
)
def test_what_is_in_doubt_is_refused_with_advice_that_works(case_of, text, keys, advice, times, values):
    with pytest.raises(sd.InputError, match=re.escape(advice)):
        rows(case_of(text, **keys))
    key, _, value = advice.partition(" = ")
    assert rows(case_of(text, **keys | {key: parse_value(value)})) == (times, values)


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("date,cases\n2021-W53,8\n", {}, "line 2.*not an ISO week"),
        ("year,month,day,cases\n2021,2,30,8\n", {}, "line 2.*no year, month and day"),
        ("date,cases\nMar-21,8\nApr-21,9\n", {}, "a day or a month"),
        ("date,cases\n1 March,1\n1 Sep,2\n2 March,3\n2 Sep,4\n3 March,5\n", {}, "span more than one"),
        ("year,week,cases\n2021,52,8\n2022,52,1\n2022,1,9\n", {}, "the calendar's years"),
        ("Land,2021-03-02,2021-03-03*,2021-03-04\nA,1,2,3\n", {}, "stands among times"),
        ("Stand,Meldewoche,cases\n2021-04-01,10,8\n2021-04-01,11,9\n", {"sum": True}, "seems to count weeks"),
        (JHU, {"series": {"u": "cases - deaths"}}, "holds one quantity"),
        (AGES, {"sum": True, "replicates": True}, "one of the two"),
        (
            AGES,
            {"sum": True, "series": {"u": {"column": "cases", "sd": "cases"}}},
            "add up the column of an sd",
        ),
        (AGES, {"encoding": "klingon"}, '"klingon" is unknown'),
    ],
)
def test_what_cannot_be_read(case_of, text, keys, message):
    with pytest.raises(sd.InputError, match=message):
        rows(case_of(text, **keys))


def test_decimals_beside_a_whole_number_stay_decimals(case_of):
    assert rows(case_of("t,cases\n0,5\n0.5,5.127\n"))[1] == [5, 5.127]


def test_a_formula_of_columns_is_taken_of_their_sums(case_of):
    case = case_of(AGES, sum=True, series={"u": {"column": "cases", "sd": "sqrt(cases + 7)"}})
    assert read_observations(case)["u"].sd.tolist() == [15**0.5, 4]


def test_merged_labels_in_a_workbook(case_of, tmp_path):
    index = pd.MultiIndex.from_product([["A", "B"], [1, 2]], names=["land", "t"])
    pd.DataFrame({"cases": [1, 2, 8, 9]}, index).to_excel(tmp_path / "c.xlsx")
    assert rows(case_of("", file=str(tmp_path / "c.xlsx"), where={"land": "B"})) == ([1, 2], [8, 9])


def test_years_across_the_columns(case_of):
    case = case_of("Country,2001,2002\nAlderland,8,9\n", {"time": {"start": 2000, "end": 2005}})
    assert rows(case) == ([2001, 2002], [8, 9])


def test_rows_of_no_known_place_are_left_out_but_a_misspelt_one_is_not(case_of):
    text, on_mesh = "t,county,cases\n1,Alder,8\n1,Unknown,3\n1,NA,3\n", {"mesh": COUNTIES, "time.step": 1}
    found = read_observations(case_of(text, on_mesh, region="county"))
    assert [each.label for each in found] == ["u in Alder"]
    assert '2 rows name no region ("Unknown", "NA")' in found.notes[0]
    with pytest.raises(sd.InputError, match=r'Did you mean "Birch".*"county" = { not = "Birsh" }'):
        rows(case_of(text + "1,Birsh,1\n", on_mesh, region="county"))


def test_a_fit_says_what_was_guessed(case_of):
    found = sd.fit(case_of("date,cases\n2021-W10,8\n2021-W11,12\n"), "r")
    assert any("ISO weeks" in each for each in found.warnings)


@given(
    start=st.dates(datetime.date(2019, 1, 1), datetime.date(2025, 1, 1)),
    days=st.lists(st.integers(0, 150), min_size=3, max_size=8, unique=True).map(sorted),
    form=st.sampled_from(["%d %B", "%b %d", "%d.%m."]),
    is_reversed=st.booleans(),
)
def test_dates_without_a_year_fall_in_the_run(case_of, start, days, form, is_reversed):
    stamps = [start + datetime.timedelta(day) for day in days]
    lines = [f"{stamp:{form}},{day}\n" for stamp, day in zip(stamps, days, strict=True)]
    text = "date,cases\n" + "".join(lines[::-1] if is_reversed else lines)
    if len({stamp.day for stamp in stamps}) > 1:
        assert rows(case_of(text, {"time.start_date": start, "time.end": 150})) == (days, days)
