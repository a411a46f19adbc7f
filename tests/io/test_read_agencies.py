"""Tables laid out as agencies publish them, and workbooks. The numbers are invented."""

import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

import jaxlim as jl

NAMES = "YEAR" + "".join(
    f"{day:%b}".upper().rjust(6) for day in pd.date_range("2001", "2001-12", freq="MS")
)
VALUES = np.round(np.random.default_rng(0).normal(size=(4, 12)), 1)


@pytest.fixture
def load(tmp_path):
    def load(*lines, **options):
        (tmp_path / "table.txt").write_text("\n".join(lines) + "\n")
        return jl.read(tmp_path / "table.txt", **options)

    return load


def years(values, first=1990, code=-999.9, width=6):
    rows = np.where(np.isnan(values), code, values)
    return [f"{first + k}" + "".join(f"{v:{width}.1f}" for v in row) for k, row in enumerate(rows)]


@pytest.mark.parametrize(
    ("level", "code", "width"), [(0, -999.9, 6), (200, 9999.9, 6), (-50, -99.9, 5), (200, -99.9, 5)]
)
def test_numbers_that_touch(load, level, code, width):
    values = np.round(VALUES + level, 1)
    values[0, :2] = values[2, 5:] = values[3] = nan
    table = load(NAMES, *years(values, code=code, width=width), missing=code)
    assert_array_equal(table.iloc[:, 0], values.ravel())


def test_weekly_temperatures_beside_their_anomalies(load):
    head = " Weekly values, centered on 4Jan1995", "", "           East         West"
    rows = " 04JAN1995     22.1-0.7     27.5-0.1", " 11JAN1995     22.4 0.2     27.6-1.1"
    for lines in rows, rows[:1]:
        table = load(*head, " Week          SST SSTA     SST SSTA", *lines)
        assert list(table) == ["SST_1", "SSTA_1", "SST_2", "SSTA_2"]
        assert table.loc["1995-01-04"].tolist() == [22.1, -0.7, 27.5, -0.1]


def test_blank_cells_and_whole_numbers_that_touch(load):
    rows = "2001    4   12    7", "2002         9    5", "2003   13-9999    6", "2004    2    8"
    table = load("year    a    b    c", *rows, "2005    1    3    2")
    assert_array_equal(table, [[4, 12, 7], [nan, 9, 5], [13, nan, 6], [2, 8, nan], [1, 3, 2]])
    with pytest.raises(jl.FileError, match="Line 5"):
        load("year    a    b    c", *rows)
    assert load("year band x", "2001 0.5-1.0 3", "2002 1.0-1.5 4").band.iloc[0] == "0.5-1.0"


def test_tables_one_under_another_are_columns(load):
    title = " 30 mb wind along 5N 5S"
    late = np.where(np.arange(48).reshape(4, 12) > 40, nan, VALUES)
    lines = [title, "   ORIGINAL    DATA", "", NAMES, *years(late - 20), ""]
    lines += [title, "   ANOMALY", "", NAMES, *years(late[1:], 1991)]
    table = load(*lines)
    assert list(table) == ["ORIGINAL DATA", "ANOMALY"]
    assert_array_equal(table.ANOMALY, [*[nan] * 12, *late[1:].ravel()])
    assert_array_equal(
        load(*lines, columns="original data").iloc[:, 0], np.round(late - 20, 1).ravel()
    )
    with pytest.raises(jl.FileError, match="Line 15 has 'oops'"):
        load(*lines[:14], lines[14][:-6] + "  oops", *lines[15:])


def test_pages_and_stations(load):
    pages = load(NAMES, *years(VALUES[:2]), "", NAMES, *years(VALUES[2:], 1992))
    assert_array_equal(pages.iloc[:, 0], VALUES.ravel())
    north = "North", "date,flow", ",m3/s", "2001-01-01,1.5", "2001-01-02,2.5"
    table = load(*north, "", "South", "date,flow,depth", "2001-01-02,3.5,7", "2001-01-03,4.5,8")
    assert list(table) == ["flow North", "flow South", "depth"]
    assert table.attrs["units"] == {"flow North": "m3/s"}
    assert_array_equal(table, [[1.5, nan, nan], [2.5, 3.5, 7], [nan, 4.5, 8]])
    with pytest.raises(jl.FileError, match="Line 6"):
        load(*north, "gauge moved,here", "2001-01-03,4.5", "2001-01-04,4")


@pytest.mark.parametrize("mark", ["*", "**", "†", "(1)", "[a]"])
def test_footnote_marks(load, mark):
    assert (
        load("year,x", "2001,1.5", f"2002{mark},2.5", f"{mark} provisional").index[1].year == 2002
    )
    with pytest.warns(jl.DataWarning, match="footnote"):
        assert load("year x", f"2001 1.5{mark}", "2002 2.5").x.tolist() == [1.5, 2.5]


@pytest.mark.parametrize("year", ["1993*-1.2", "1993p -1.2", "*1993 -1.2"])
def test_a_marked_last_year_is_no_footer(load, year):
    assert load(NAMES, *years(VALUES[:3]), year + years(VALUES)[3][10:]).iloc[36, 0] == -1.2
    with pytest.raises(jl.FileError, match="Line 5"):
        load(NAMES, *years(VALUES[:3]), "1993?-1.2" + years(VALUES)[3][10:])


def test_no_advice_drops_a_value(load):
    with pytest.raises(jl.FileError, match="not one number") as error:
        load("year,x", "2001,1.5", "2002,0.4-999.9", "2003,2.5")
    assert "missing=" not in str(error.value) and "skip=" not in str(error.value)


DAYS = "2001,3,1,1.5,a", "2001,3,2,2.5,b"
DATES = "2001-03-01,1.5,a", "2001-03-02,2.5,b"
HEADERS = {
    "forms and a remark": ("Year,Month,Day,x,note", "YYYY,MM,DD,10^6 sq km,See one, or two", *DAYS),
    "separators at the ends": (
        "Year,Month,Day,x,note,",
        "YYYY,MM,DD,km2,,",
        *(d + "," for d in DAYS),
    ),
    "short units": ("#YY,MM,DD,x,note", "#yr,mo,dy,m/s,-", *DAYS),
    "form of a date": ("date,x,note", "yyyy-mm-dd,acre feet,-", *DATES),
    "widths": ("# gauge", "datetime,x,note", "20d,14n,10s", *DATES),
    "types under units": ("date,x,note", "UTC,m,-", "date,float,string", *DATES),
    "Fortran": ("date,x,note", "A10,F6.1,A1", *DATES),
    "logger": ("TOA5,mast,CR1000", "TIMESTAMP,x,note", "TS,m,", ",Avg,Smp", *DATES),
}


@pytest.mark.parametrize("name", HEADERS)
def test_rows_under_the_names(load, name):
    table = load(*HEADERS[name])
    assert list(table) == ["x", "note"] and table.x["2001-03-02"] == 2.5
    units = {"widths": {}, "Fortran": {}}.get(name, {"x": table.attrs["units"].get("x")})
    assert table.attrs["units"] == units


@pytest.mark.parametrize(
    "comment",
    ["# Source: gauge", "# by hand", "# gauge record", "; made up", "% drawn from the  archive"],
)
def test_a_sentence_is_no_header(load, comment):
    table = load(comment, "20010301 1.5 # checked", "20010302 2.5", "20010303 0.5")
    assert list(table) == ["column2"] and table.index[0] == pd.Timestamp("2001-03-01")


def test_agencies_marks_for_missing(load):
    names = "#YY  MM DD hh mm WDIR WSPD  VIS", "#yr  mo dy hr mn degT m/s   nmi"
    table = load(*names, "2001 03 01 01 00  MM  4.0   MM", "2001 03 01 00 00  80   MM   MM")
    assert_array_equal(table, [[nan, 4, nan], [80, nan, nan]])
    table = load("date\tflow\tsex", "2001-03-01\tIce\tM", "2001-03-02\t5\tF")
    assert_array_equal(table.flow, [nan, 5])
    assert table.sex.tolist() == ["M", "F"]


def test_a_damaged_first_row_is_no_header(load):
    rows = (
        "ABC,2001-03-01,flood,A",
        "ABC,2001-03-02,flood,A",
        *(f"ABC,2001-03-0{k},5,A" for k in (3, 4, 5)),
    )
    with pytest.raises(jl.FileError, match="Line 2 has 'flood'"):
        load("office,date,flow,flag", *rows)


def test_a_repeated_value_far_from_the_rest(load):
    values = [*np.round(VALUES.ravel() + 10, 1), -1000, -1000, -1000]
    with pytest.warns(jl.DataWarning, match="missing=-1000 or keep=-1000"):
        assert load("x", *map(str, values)).x.count() == 48
    assert load("x", *map(str, values), keep=-1000).x.count() == 51


FRAME = pd.DataFrame(
    {"é": [1.234, nan, 500], "b": [1e-9, 2, -3]},
    pd.date_range("2001-01-01", periods=3, freq="12h", name="time"),
)


def test_workbooks(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["Made up", "for a test"]}).to_excel(
            book, sheet_name="Notes", index=False
        )
        FRAME.to_excel(book, sheet_name="Hours", startrow=3, startcol=2)
        book.sheets["Hours"]["C1"] = "A title,\nin two lines"
    pd.testing.assert_frame_equal(jl.read(path), FRAME, check_freq=False, check_index_type=False)

    book = openpyxl.load_workbook(path)
    sheet = book.create_sheet("Months")
    for row in NAMES.split(), *([1990 + k, *row] for k, row in enumerate(VALUES.tolist())):
        sheet.append(row)
    book.save(path)
    with pytest.warns(jl.DataWarning, match="sheet='Hours'"):
        jl.read(path)
    assert_array_equal(jl.read(path, sheet="months").book, VALUES.ravel())
    with pytest.raises(jl.FileError, match="no sheet 'Days'"):
        jl.read(path, sheet="Days")
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(jl.FileError, match="damaged"):
        jl.read(path)


def test_a_workbook_past_the_limit_is_refused_unopened(tmp_path, monkeypatch):
    with zipfile.ZipFile(path := tmp_path / "large.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", "no XML" * 10_000)
    monkeypatch.setattr(jl.limits, "MAX_OUTPUT_BYTES", 10**6)
    with pytest.raises(jl.LimitError, match="CSV or NetCDF"):
        jl.read(path)
