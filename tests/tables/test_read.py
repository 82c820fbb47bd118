"""Each way of saving a table gives what the clean file gives, or a message that settles it."""

import datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from spatialdde.errors import InputError
from spatialdde.tables import read_table
from spatialdde.tables.dates import readings

CLEAN = "code,name,day,people\n001,Agliè,2020-02-27,1204646\n010,Cantù,2020-03-14,453.5\n"


@pytest.fixture
def table(tmp_path):
    def read(content, **options):
        path = tmp_path / "t.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


def assert_clean(table):
    assert table.text("code") == ["001", "010"]
    assert table.text("name") == ["Agliè", "Cantù"]
    assert table.dates("day").astype("M8[D]").astype(str).tolist() == ["2020-02-27", "2020-03-14"]
    assert table.numbers("people").tolist() == [1204646, 453.5]


SEMICOLONS = CLEAN.replace(",", ";").replace(".5", ",5")
SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "spaces as delimiter": CLEAN.replace(",", "   "),
    "decimal commas": SEMICOLONS,
    "declared delimiter": "sep=;\n" + SEMICOLONS,
    "thousands points": SEMICOLONS.replace("1204646", "1.204.646"),
    "thousands commas": CLEAN.replace("1204646", '"1,204,646"'),
    "thousands spaces": SEMICOLONS.replace("1204646", "1\u202f204\xa0646"),
    "thousands apostrophes": CLEAN.replace("1204646", "1'204'646"),
    "title": "Residents, by town\n\n" + CLEAN,
    "padded title": "Residents;;;\nSource:;ISTAT;;\n;;;\n" + SEMICOLONS,
    "comments": "# made by a, b, c, d\n" + CLEAN.replace("\n010", "\n# checked\n010"),
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "spaces and case": CLEAN.replace("code,name", " Code ,NAME\xa0").replace(",", " , "),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "index column": ",code,name,day,people\n0,001,Agliè,2020-02-27,1204646\n1,010,Cantù,2020-03-14,453.5\n",
    "protected zeros": CLEAN.replace("001", '="001"').replace("010", "'010"),
    "units": CLEAN.replace("people\n", "people\n,,,(persons)\n"),
    "total and footnote": CLEAN + "Total,,,1205099.5\n\nSource: ISTAT, rounded\nprovisional\n",
    "repeated header": CLEAN.replace("\n010", "\ncode,name,day,people\n010"),
}


@pytest.mark.parametrize("way", SAVED)
def test_gives_what_the_clean_file_gives(table, way):
    assert_clean(table(SAVED[way]))


@pytest.mark.parametrize("title", ["Residents, 2020\n", "Residents\n", "Source:,ISTAT\n", "Area,North\n\n"])
def test_title_above_two_columns(table, title):
    assert table(title + "code,people\nA,5\nB,7\n").numbers("people").tolist() == [5, 7]


def test_years_as_names_and_gaps_at_the_end(table):
    found = table("code,2019,2020\nA,1,2\nB,NA,-\nC,,\nD,,\n")
    np.testing.assert_array_equal(found.numbers("2020"), [2, np.nan, np.nan, np.nan])


@pytest.mark.parametrize(
    "spelling",
    [
        "2020-02-27",
        "2020/2/27",
        "20200227",
        "2020-02-27T18:00:00",
        "2020-02-27 18:00:00+01:00",
        "27.02.2020 00:00:00",
        "27.2.20",
        "27/02/2020",
        "2/27/2020 6:30 PM",
        "2/27/20",
        "27-Feb-20",
        "27 February 2020",
        "Feb 27, 2020",
        "Thursday, February 27th, 2020",
        "27 febbraio 2020",
        "27. Februar 2020",
        "27 février 2020",
    ],
)
def test_date_spellings(table, spelling):
    found = table(f"day;n\n{spelling};1\n")
    assert found.has_dates("day")
    assert found.dates("day").astype("M8[D]")[0] == np.datetime64("2020-02-27")


def test_date_order_from_any_row_or_the_option(table):
    assert (
        str(table("day,n\n01/02/2020,1\n13/02/2020,2\n").where({"n": 1}).dates("day")[0])[:10] == "2020-02-01"
    )
    assert str(table("day,n\n01/02/2020,1\n01/13/2020,2\n").dates("day")[0])[:10] == "2020-01-02"
    assert str(table("day,n\n01.02.2020,1\n").dates("day")[0])[:10] == "2020-02-01"
    assert str(table("day,n\n01/02/2020,1\n", date_order="mdy").dates("day")[0])[:10] == "2020-01-02"
    with pytest.raises(
        InputError, match=r'line 2, column "day": "01/02/2020" is ambiguous.*date_order = "dmy"'
    ):
        table("day,n\n01/02/2020,1\n").dates("day")
    with pytest.raises(InputError, match=r"line 4.*not a date in the order"):
        table("day,n\n13/02/2020,1\n14/02/2020,1\n02/15/2020,1\n").dates("day")


@pytest.mark.parametrize(
    "text", ['a,n\nx,"4,323"\n', "a;n\nx;4,323\n", "a;n\nx;4.323\n", "a,n\nx,4.323\ny,812\n"]
)
def test_ambiguous_number_names_the_option(table, text):
    with pytest.raises(InputError, match=r't.csv: line 2, column "n": "4.323" is ambiguous.*decimal = "."'):
        table(text).numbers("n")
    assert {table(text, decimal=mark).numbers("n")[0] for mark in ".,"} == {4323, 4.323}


def test_decimal_mark_from_other_values(table):
    assert table('lat,n\n45.5,"4,323"\n').numbers("n")[0] == 4323
    assert table("lat;n\n45,5;4.323\n").numbers("n")[0] == 4323
    assert table("a;n\nx;4,323\ny;0,5\n").numbers("n")[0] == 4.323
    assert table("a,n\nx,4.323\ny,45.125\n").numbers("n")[0] == 4.323
    with pytest.raises(InputError, match="ambiguous"):
        table("a,n\nx,4.323\ny,45.125\n").numbers("n", counts=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("a,n\n", "no rows below"),
        ("1,2\n3,4\n", "line 1 holds values where the names"),
        ("a,n\nx,1\ny,1,5\nz,2\n", "line 3 has 3 cells"),
        ('a,n\n"x,1\ny,2\n', "line 2: a quotation is not closed"),
        ("a,n\nx,1\ny,about 3\n", 'line 3, column "n": "about 3" is not a number'),
        ("a;n\nx;1.5\ny;2.5\nz;1,5\n", 'line 4, column "n": "1,5" is not a number with the decimal mark'),
        ("a,n\nx,1e999\n", "is not a number"),
        ("n,n\n1,2\n", 'both called "n"'),
        ("a,nn\nx,2\n", 'Did you mean "nn"'),
        ("Details,Values\na,n\nx,2\n", "header_line = 2"),
        (b"\xd0\xcf\x11\xe0 old Excel", "Save it as xlsx or CSV"),
        (b"PK\3\4 cut off", "cannot be read as an xlsx"),
    ],
)
def test_faults_are_named(table, text, message):
    with pytest.raises(InputError, match=f"t.csv: .*{message}"):
        table(text).numbers("n")


def test_where(table):
    found = table("id,land,n\n01,Wien,1\n10,Österreich,2\n10,Österreich,3\n")
    assert found.where({"ID": 10}).numbers("n").tolist() == [2, 3]
    assert found.where({"id": [1, 10.0], "land": "wien"}).numbers("n").tolist() == [1]
    assert found.where({"n": 3}).place(0, "N").endswith('line 4, column "n"')
    with pytest.raises(InputError, match='Did you mean "Wien"'):
        found.where({"land": "Wein"})


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        sheet["A4"].number_format = "000"
    book.save(path)
    return path


def test_workbook(tmp_path):
    rows = [
        ["Residents"],
        [],
        ["code", "name", "day", "people"],
        [1, "Agliè", datetime.date(2020, 2, 27), 1204646],
    ]
    rows.append(["010", "Cantù", "14/03/2020", 453.5])
    assert_clean(read_table(workbook(tmp_path / "one.xlsx", notes=[["Read me"]], towns=rows)))
    two = workbook(tmp_path / "two.xlsx", towns=rows, other=[["a", "n"], [812, 4.323], [1, 812]])
    with pytest.raises(InputError, match=r'sheets towns, other. Choose one with the option sheet = "towns"'):
        read_table(two)
    assert read_table(two, sheet="Other", decimal=",").numbers("n").tolist() == [4.323, 812]
    with pytest.raises(InputError, match=r"row 2: the formula .* has no stored result"):
        read_table(workbook(tmp_path / "sum.xlsx", s=[["a", "n"], [1, "=A2+1"]]))


def test_public_files(shared):
    people = read_table(shared / "data/italy/italy_population_source.csv")
    lombardy = [
        code[:3] in ["012", "013", "014", "015", "016", "017", "018", "019", "020", "097", "098", "108"]
        for code in people.text("codice territorio")
    ]
    assert people.take(np.array(lombardy)).numbers(people.columns[2], counts=True).sum() == 10_060_574
    austria = read_table(shared / "data/austria/CovidFaelle_Timeline.csv").where({"BundeslandID": 10})
    assert austria.numbers("AnzahlTotSum")[austria.dates("Time") == np.datetime64("2021-02-07")] == [9678]
    towns = shared / "data/lombardy/italy_lombardia_covid_source_2020-04-09.csv"
    assert read_table(towns).numbers("deceduti").sum() == 9972
    with pytest.raises(InputError, match="ambiguous"):
        read_table(towns).numbers("positivi")
    assert 4323 in read_table(towns, decimal=".").numbers("positivi")


PIECES = [
    *',;\t"\n\r .-/:#',
    "a",
    "n",
    "1",
    "4,323",
    "2020",
    "01/02/2020",
    "Feb",
    "1e5",
    "NA",
    "é",
    "²",
    "Total",
    "sep=",
]


@given(st.lists(st.sampled_from(PIECES), max_size=60).map("".join) | st.text() | st.binary())
def test_any_file_gives_a_table_or_our_error(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    try:
        found = read_table(path)
    except InputError as error:
        assert str(error).startswith(str(path))
        return
    for column in found.columns:
        for read in (found.text, found.numbers, found.dates):
            try:
                assert len(read(column)) == len(found)
            except InputError as error:
                assert str(error).startswith(str(path))


@given(
    st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=8),
    st.sampled_from([",.", ".,", " ,", "'.", " ."]),
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_convention_gives_the_same_numbers(tmp_path_factory, cents, marks, delimiter, encoding):
    texts = [f"{value / 100:,.2f}".translate(str.maketrans(",.", marks)) for value in cents]
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    path.write_text(f"città{delimiter}n\n" + "".join(f'x{delimiter}"{text}"\n' for text in texts), encoding)
    assert read_table(path).numbers("n").tolist() == [value / 100 for value in cents]


@pytest.mark.parametrize("text", ["2020-02-29", "2020-09-11T17:00:05", "2020-09-11 23:59:59", "2021-02-29"])
def test_iso_dates_mean_what_their_other_spellings_do(text):
    assert readings(text) == readings(text.replace("-", "/"))
    assert bool(readings(text)) == text.startswith("2020")
