import datetime

import numpy as np
import pytest

import spatialdde as sd
from spatialdde.inference.data.observations import read_observations
from spatialdde.mesh import shapes

TABLES = {
    "model": {"reaction": {"i": "-k*i", "d": "k*i"}},
    "parameters": {"k": 0.1},
    "initial": {"i": 1},
    "time": {"end": 10, "step": 1, "start_date": datetime.date(2020, 2, 27)},
}
LINE = shapes.interval([0, 1], 4)
HALVES = sd.Mesh(LINE.points, LINE.cells, regions={"West": np.array([0, 1]), "007": np.array([2, 3])})


@pytest.fixture
def read(tmp_path):
    def run(text, changes=None, **data):
        (tmp_path / "counts.csv").write_text(text)
        case = sd.load(TABLES | {"data": {"file": str(tmp_path / "counts.csv"), **data}}, changes)
        return read_observations(case)

    return run


def pairs(series):
    return list(zip(series.times.tolist(), series.values.tolist(), strict=True))


def test_evening_stamps_count_as_their_day_and_early_rows_are_kept(read):
    text = "data,morti\n2020-02-28T17:00:00,7\n2020-02-24T18:00:00,1\n2020-02-27T18:00:00,4\n"
    assert pairs(read(text, date="data", series={"d": "morti"})["d"]) == [(-3, 1), (0, 4), (1, 7)]


def test_several_stamps_on_one_day_keep_their_hours(read):
    found = read("date,d\n2020-02-27 06:00,1\n2020-02-27 18:00,2\n", {"time.start": 5})
    assert pairs(found["d"]) == [(5.25, 1), (5.75, 2)]


def test_columns_named_after_species_need_no_description(read):
    found = read("t,i,other,d\n0.5,1,x,\n1.5,NA,y,3\n")
    assert (pairs(found["i"]), pairs(found["d"])) == ([(0.5, 1)], [(1.5, 3)])


def test_where_and_an_expression_of_columns_with_a_gap(read):
    text = "Time;Land;All cases;Dead\n27.02.2020;1;5;1\n27.02.2020;10;9,5;2\n28.02.2020;10;12;\n"
    found = read(text, date="Time", where={"Land": 10}, series={"i": "all_cases - Dead", "d": "All cases"})
    assert (pairs(found["i"]), pairs(found["d"])) == ([(0, 7.5)], [(0, 9.5), (1, 12)])


def test_weights_and_sd_follow_their_rows(read):
    series = read(
        "t,n,w\n2,9,0\n0,,\n1,4,3\n", series={"d": {"column": "n", "weight": "w", "sd": "sqrt(n)"}}
    )["d"]
    assert (series.weights.tolist(), series.sd.tolist()) == ([3, 0], [2, 3])


def test_regions_by_row_match_whatever_the_case_and_zeros(read):
    found = read("t,area,d\n1,west,1\n1,7,2\n1,,50\n2,7,3\n", {"mesh": HALVES}, region="area")
    assert (pairs(found["d in West"]), pairs(found["d in 007"])) == ([(1, 1)], [(1, 2), (2, 3)])
    assert "1 rows name no region" in found.notes[0]


def test_regions_by_column(read):
    series = {"west": {"column": "a", "model": "d", "region": "west"}}
    (found,) = read("t,a\n1,5\n", {"mesh": HALVES}, series=series)
    assert (found.model, found.region, pairs(found)) == ("d", "West", [(1, 5)])


def test_options_settle_an_ambiguous_file(read):
    text = "date;d\n01/03/2020;1.234\n02/03/2020;812\n"
    with pytest.raises(sd.InputError, match="date_order"):
        read(text)
    assert pairs(read(text, date_order="dmy", decimal=",")["d"]) == [(3, 1234), (4, 812)]


def test_replicates_must_be_announced(read):
    text = "t,land,d\n1,A,1\n1,B,2\n"
    with pytest.raises(sd.InputError, match=r'line 3.*where = \{ "land" = "A" \}'):
        read(text)
    assert pairs(read(text, replicates=True)["d"]) == [(1, 1), (1, 2)]


@pytest.mark.parametrize(
    ("text", "data", "message"),
    [
        ("t,deaths\n1,2\n", {"series": {"d": "daeths"}}, r'\[data.series\] d: .*Did you mean "deaths"'),
        ("t,a b\n1,2\n", {"series": {"d": "a c"}}, 'no column "a c"'),
        ("t,a\n1,2\n", {"series": {"dd": "a"}}, 'unknown name "dd"'),
        ("t,a\n1,2\n", {}, r"\[data.series\]: is missing"),
        ("when,d\n1,2\n", {}, r"\[data\] date: is missing.*when"),
        ("t,d\n1,2\n,3\n", {}, "line 3: a value needs a time"),
        ("date,d\n43888.75,2\n", {}, "spreadsheet's day number"),
        ("t,d,e\n1,,2\n", {}, "empty in every row"),
        ("t,a\n1,2\n2,0\n", {"series": {"d": "1/a"}}, 'line 3: "1/a" is inf'),
        ("t,a\n1,-2\n", {"series": {"d": {"column": "a", "weight": "a"}}}, "a weight from 0 up"),
        ("t,a\n1,0\n", {"series": {"d": {"column": "a", "sd": "a"}}}, "an sd above 0"),
        ("t,r,d\n1,x,2\n", {"region": "r"}, "no mesh with regions"),
        ("t,d\n1,2\n", {"series": {"d": 3}}, "must be a column"),
        ("t,d\n1,2\n", {"dates": "t"}, 'Did you mean "date"'),
        ("t,d\n1,2\n", {"url": "file:///counts.csv"}, "must start with https"),
    ],
)
def test_bad_input_is_named(read, text, data, message):
    with pytest.raises(sd.InputError, match=message):
        read(text, **data)


def test_dates_need_a_start_date_and_regions_must_exist(read):
    with pytest.raises(sd.InputError, match="start_date"):
        read("date,d\n2020-03-01,1\n", {"time.start_date": None})
    with pytest.raises(sd.InputError, match=r'line 2.*no region "Wset"\. Did you mean "West"'):
        read("t,r,d\n1,Wset,1\n", {"mesh": HALVES}, region="r")


def test_several_files_are_found_in_order_by_name_or_in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "public" / "deep"
    folder.mkdir(parents=True)
    ill, dead = folder / "ill.csv", folder / "dead-extract.csv"
    ill.write_text("t,i\n1,5\n")
    dead.write_text("t,d\n2,6\n")
    case = sd.load(TABLES | {"data": {"file": "ill.csv", "more": {"deaths": {"file": "dead.csv"}}}})
    assert sd.solve(case.set({"time.end": 1})).times[-1] == 1  # a case runs without its data
    for data in ([ill, dead], [f"deaths={dead}", ill], "public", ill):
        found = read_observations(case, data)
        assert (pairs(found["i"]), pairs(found["d"])) == ([(1, 5)], [(2, 6)])
    for data, message in (
        (None, "Get ill.csv, or give the observations with --data FILE"),
        ([ill, ill], 'another file has the series "i"'),
        ([ill, dead, dead], "more files"),
        ([f"death={dead}"], 'Did you mean "deaths"'),
        ("nothing.csv", "no such file"),
    ):
        with pytest.raises(sd.InputError, match=message):
            read_observations(case, data)


def test_the_austrian_file_gives_its_documented_counts(shared):
    series = {"i": "AnzahlFaelleSum - AnzahlTotSum - AnzahlGeheiltSum", "d": "AnzahlTotSum"}
    data = {"date": "Time", "where": {"BundeslandID": 10}, "series": series}
    case = sd.load(TABLES | {"data": data}, {"time.start_date": datetime.date(2020, 9, 11)})
    found = read_observations(case, shared / "data/austria/CovidFaelle_Timeline_2021-08-31.csv")
    assert [dict(pairs(each))[0] for each in found] == [5401, 775]
