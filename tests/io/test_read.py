"""Tables: their dialects, headers, times and missing values."""

import gzip
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_array_equal

from jaxlim import limits
from jaxlim.errors import DataWarning, FileError, LimitError
from jaxlim.io.read import read


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        path = tmp_path / "index.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(path, **options)

    return load


def check(frame, times=None, **columns):
    assert list(frame) == list(columns)
    for name, values in columns.items():
        assert frame[name].dtype == np.float64
        assert_array_equal(frame[name], values)
    if times:
        assert frame.index.name == "time"
        assert list(frame.index) == [pd.Timestamp(time) for time in times]


PLAIN = "date,a,b\n2020-01-30,1.5,-2\n2020-01-31,0.25,1200.5\n"
DIALECTS = {
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": PLAIN.encode("utf-16-le"),
    "gzip": gzip.compress(PLAIN.encode(), mtime=0),
    "old Mac line ends": PLAIN.replace("\n", "\r"),
    "blank rows": PLAIN.replace("\n", "\r\n  \r\n,,\r\n"),
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "aligned": PLAIN.replace(",", "   "),
    "titles": "Sea level, daily\nLatitude,52.2\n\n" + PLAIN,
    "a table above": "lat,lon,height\n52.5,13.4,38\n\n" + PLAIN,
    "group names": ",sea,air\n" + PLAIN,
    "comments": "# made in 2021\n" + PLAIN.replace("-2\n", "-2\n# 1,2,3\n"),
    "names in a comment": "# Sea level\n# " + PLAIN.replace(",", " "),
    "footer": PLAIN + "Total,1.75,1198.5\n\nSource: tide gauge 7\n",
    "dashes for units": PLAIN.replace("b\n", "b\n,-,-\n"),
    "Markdown": "|date|a|b|\n|--|--|--|\n|2020-01-30|1.5|-2|\n|2020-01-31|0.25|1200.5|",
    "German": "sep=;\nDatum;a;b\n30.01.2020;1,5;-2\n31.01.2020;0,25;1.200,5\n",
    "French": "date;a;b\n30/01/2020;1,5;−2\n31/01/2020;0,25;1\u202f200,5\n",
    "American": 'date,a,b\n1/30/2020,"1.5",-2\n1/31/2020,2.5D-1,"1,200.5"\n',
    "row numbers": ",date,a,b\n0,2020-01-30,1.5,-2\n1,2020-01-31,0.25,1200.5\n",
    "R": '"date" "a" "b"\n"1" 2020-01-30 1.5 -2\n"2" 2020-01-31 0.25 1200.5\n',
    "spare year": "date,year,a,b\n2020-01-30,2020,1.5,-2\n2020-01-31,2020,0.25,1200.5\n",
}


@pytest.mark.parametrize("content", DIALECTS.values(), ids=DIALECTS)
def test_a_table_reads_the_same_however_it_was_saved(load, content):
    check(load(content), ["2020-01-30", "2020-01-31"], a=[1.5, 0.25], b=[-2, 1200.5])


MONTHS = ["1999-11", "1999-12", "2000-01"]
HOURS = ["2020-03-28 23:00", "2020-03-29 00:00", "2020-03-29 01:00"]


@pytest.mark.parametrize(
    ("header", "stamps", "times"),
    [
        ("YR MON", "1999 11|1999 12|2000 1", MONTHS),
        ("year month", "1999 Nov|1999 December|2000 jan", MONTHS),
        ("SEAS YR", "OND 1999|NDJ 1999|DJF 2000", MONTHS),
        ("time", "199911|199912|200001", MONTHS),
        ("month", "199911|199912|200001", MONTHS),
        ("month", "1999-11|1999-12|2000-01", MONTHS),
        ("when", "Nov-1999|Dec-1999|Jan-2000", MONTHS),
        ("year", "1999.83|1999.92|2000.00", MONTHS),
        ("time", "1999.875|1999.958|2000.042", MONTHS),
        ("year", "1999|2000|2001", ["1999", "2000", "2001"]),
        ("date", "20200228|20200229|20200301", ["2020-02-28", "2020-02-29", "2020-03-01"]),
        ("year doy", "2020 60|2020 366|2021 1", ["2020-02-29", "2020-12-31", "2021-01-01"]),
        ("time", "2020032823|2020032900|2020032901", HOURS),
        ("date hour", "2020-03-28 23|2020-03-28 24|2020-03-29 1", HOURS),
        ("YY MM DD hh mm", "2020 3 28 23 0|2020 3 29 0 0|2020 3 29 1 0", HOURS),
        ("time", "2020-03-28 23:00|2020-03-29 00:00|2020-03-29 01:00", HOURS),
        ("date time", "3/28/2020 11:00PM|3/29/2020 12:00AM|3/29/2020 1:00AM", HOURS),
        ("time", "2020-03-28T18:00-0500|2020-03-29T01:00+01:00|2020-03-29T03:00+02:00", HOURS),
        ("date", "2020-01-02|2020-01-01|2020-01-01", ["2020-01-02", "2020-01-01", "2020-01-01"]),
    ],
)
def test_forms_of_time(load, header, stamps, times):
    rows = [f"{stamp} {x}" for stamp, x in zip(stamps.split("|"), [0.5, 4, 1], strict=True)]
    check(load("\n".join([f"{header} x", *rows])), times, x=[0.5, 4, 1])


def test_times_are_found_without_a_header(load):
    check(load("1999 11 0.5\n1999 12 4\n2000 1 1\n"), MONTHS, column3=[0.5, 4, 1])
    check(load("199911 0.5\n199912 4\n200001 1\n"), MONTHS, column2=[0.5, 4, 1])
    assert list(load("0.0 0.5\n0.1 4\n0.2 1\n").index) == [0, 0.1, 0.2]


def test_times_that_are_not_dates(load):
    plain = load("t,x\n0,1\n0.5,3\n1,2\n").index
    assert (plain.name, plain.dtype, list(plain)) == ("time", float, [0, 0.5, 1])
    years = load("year,x\n2000.0,1\n2000.2,3\n2000.4,2\n").index
    assert (years.name, list(years)) == ("year", [2000, 2000.2, 2000.4])
    none = load("t,x\n21.5,1\n20.1,3\n23.0,2\n")
    pd.testing.assert_index_equal(none.index, pd.RangeIndex(3), exact=True)
    check(none, t=[21.5, 20.1, 23], x=[1, 3, 2])
    check(load("year,day,night\n2001,5,3\n2002,7,2\n"), ["2001", "2002"], day=[5, 7], night=[3, 2])


def test_variables_named_like_parts_of_a_time(load):
    check(load("year,mm\n2001,3\n2002,4\n"), ["2001", "2002"], mm=[3, 4])
    frame = load("year,month,day,hour,min,max\n2020,1,2,6,3,9\n")
    check(frame, ["2020-01-02 06:00"], min=[3], max=[9])


def test_years_beyond_pandas(load):
    index = load("year,month,x\n850,12,1\n851,1,3\n").index
    assert [(time.year, time.month, time.day) for time in index] == [(850, 12, 1), (851, 1, 1)]


def year_row(year, values):
    return " ".join(map(str, [year, *values])) + "\n"


def test_twelve_months_a_row(load):
    values = np.arange(24) / 4
    body = year_row(1999, values[:12]) + year_row(2000, values[12:])
    times = list(pd.date_range("1999-01", periods=24, freq="MS"))
    psl = load(f" 1999 2000\n{body}  5.75\n An index\n 3 month mean\n")
    check(psl, times, index=[*values[:-1], nan])
    names = "Year Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec\n"
    unfinished = load(names + year_row(1999, values[:12]) + year_row(2000, values[12:15]))
    check(unfinished, times, index=[*values[:15], *[nan] * 9])
    with pytest.warns(DataWarning, match='time="months"'):
        check(load(body), times, index=values)
    check(load(body, time="months"), times, index=values)
    assert load(body, time="column1").shape == (2, 12)


def test_names_and_units(load):
    frame = load("YR MON A ANOM B ANOM\n1999 11 1 2 3 4\n", columns=["anom_2", "A"])
    check(frame, ["1999-11"], ANOM_2=[4], A=[1])
    frame = load("time,Niño,風,n\n,°C,[m/s],-\n0,1.5,2,3\n")
    assert frame.attrs["units"] == {"Niño": "°C", "風": "m/s"}
    assert load("load [kWh],sst (raw)\n1.5,2\n").attrs["units"] == {"load [kWh]": "kWh"}
    check(load("time,101,102\n0,1,2\n1,3,5\n"), **{"101": [1, 3], "102": [2, 5]})


def test_a_title_names_with_commas_and_a_nameless_text_column(load):
    text = (
        "Index values up to now. For the last few days, another source is used\n"
        " year, month, day, u, phase.  Missing Value= 1.E36 or 999\n"
        "  1974  6  1  1.5  5  Final_value\n"
        "  1974  6  2  9.99999962E+35  999  Missing_value\n"
    )
    assert list(load(text)["column6"]) == ["Final_value", "Missing_value"]
    frame = load(text, columns=["u", "phase"])
    check(frame, ["1974-06-01", "1974-06-02"], u=[1.5, nan], phase=[5, nan])


def test_an_empty_row_keeps_its_place_where_there_is_no_time(load):
    check(load("a,b\n1,2\n,\n4,inf\nNA,NA\n"), a=[1, nan, 4, nan], b=[2, nan, np.inf, nan])
    with pytest.warns(DataWarning, match="blank line"):
        check(load("a\n1.5\n\n4\n"), a=[1.5, nan, 4])


def column(*values):
    return "x\n" + "\n".join(map(str, values))


@pytest.mark.parametrize("code", ["-99.99", "-999", "9999", "1e36", "9.96921e36", "-9.99e8", "n/a"])
def test_codes_far_from_the_data_are_missing(load, code):
    check(load(column(24.5, code, 27, 29)), x=[24.5, nan, 27, 29])


def test_real_values_that_look_like_codes_are_kept(load):
    check(load(column(700, 999, 1100)), x=[700, 999, 1100])
    check(load(column(1e31, 3e31, 2e31, 5e31)), x=[1e31, 3e31, 2e31, 5e31])
    check(load("Missing values: 12, all in 1978\n\n" + column(12, 1978, 3)), x=[12, 1978, 3])
    check(load("# 999 = missing\n" + column(700, 999, 1100)), x=[700, nan, 1100])


def test_doubtful_codes_get_a_warning_that_an_option_settles(load):
    for values, outcome, expected in [
        ([100, 999, 300], "read as missing", [100, nan, 300]),
        ([100, 999, 700], "kept as data", [100, 999, 700]),
        ([700, *[999] * 5, 1100], "kept as data", [700, *[999] * 5, 1100]),
    ]:
        with pytest.warns(DataWarning, match=f"{outcome}.*missing=999 or keep=999"):
            check(load(column(*values)), x=expected)
        check(load(column(*values), keep=999), x=values)
        assert load(column(*values), missing="999").x.isna().sum() == values.count(999)


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        ("x,y\n1,2\nerr,3\n4,5", "Line 3 has 'err' in column 'x'", {"missing": "err"}, [1, nan, 4]),
        ("x,y\n2,oops\n1,3\n4,5", "Line 2 has 'oops' in column 'y'", {"columns": "x"}, [2, 1, 4]),
        ("x,y\n1,2\n4,5\n#REF!,3", "Line 4 has '#REF!'", {"skip": ["4"]}, [1, 4]),
        ("x,y\n1,2\n4,5\n3", "Line 4 ('3') has 1 cell", {"skip": 4}, [1, 4]),
        ("x;y\n1,234;2\n2,345;3", "decimals or thousands", {"decimal": ","}, [1.234, 2.345]),
        ("x;y\n1,234;2\n2,345;3", "decimals or thousands", {"decimal": "."}, [1234, 2345]),
        ("x\n1,5\n2,25", "one number or two", {"decimal": ","}, [1.5, 2.25]),
        ("0,1\n0.5,1.5\n0.1,2.5", "may be names or data", {"header": "1"}, [0.5, 0.1]),
        ("0,1\n0.5,1.5\n0.1,2.5", "may be names or data", {"header": "none"}, [0, 0.5, 0.1]),
        ("x~y\n1~2\n4~3", "give separator=", {"separator": "~"}, [1, 4]),
    ],
)  # fmt: skip
def test_an_option_settles_what_was_refused(load, content, message, options, expected):
    with pytest.raises(FileError, match=re.escape(message)):
        load(content)
    assert_array_equal(load(content, **options).iloc[:, 0], expected)


def test_options_for_times(load):
    text = "date,x\n01/02/2020,1\n01/03/2020,2\n"
    with pytest.raises(FileError, match=r"Line 2 has '01/02/2020'.*dayfirst=True"):
        load(text)
    check(load(text, dayfirst=True), ["2020-02-01", "2020-03-01"], x=[1, 2])
    check(load(text, dayfirst="false"), ["2020-01-02", "2020-01-03"], x=[1, 2])
    text = "date,x\n31/12/68,1\n01/01/69,2\n"
    with pytest.raises(FileError, match="date_format="):
        load(text)
    check(load(text, date_format="%d/%m/%y"), ["1968-12-31", "1969-01-01"], x=[1, 2])
    check(load("x,p,q\n5,1999,11\n", time=["p", "q"]), ["1999-11"], x=[5])
    check(load("time x\n2020-01-01 06:00 5\n", time="time"), ["2020-01-01 06:00"], x=[5])
    check(load("year,x\n1999,5\n", time="none"), year=[1999], x=[5])


def test_guesses_are_announced(load):
    with pytest.warns(DataWarning, match="cp1252"):
        check(load("é,x\n1.5,2\n".encode("cp1252")), é=[1.5], x=[2])
    check(load("жар,x\n1.5,2\n".encode("cp1251"), encoding="cp1251"), жар=[1.5], x=[2])
    with pytest.warns(DataWarning, match="spreadsheet's days"):
        check(load("date,x\n43466,1\n43466.5,2\n"), ["2019-01-01", "2019-01-01 12:00"], x=[1, 2])
    with pytest.warns(DataWarning, match="Line 4.*footer"):
        check(load(column(1.5, 2, "oops")), x=[1.5, 2])
    with pytest.warns(DataWarning, match="3 name.* for 2 columns"):
        check(load("sst 10m wind\n1.5 2\n"), column1=[1.5], column2=[2])
    with pytest.warns(DataWarning, match="decimal point"):
        check(load("x;y\n987;1\n1.234;2\n"), x=[987, 1.234], y=[1, 2])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("date,x\n", {}, "No rows of numbers"),
        (b"PK\x03\x04", {}, "spreadsheet"),
        ("<!DOCTYPE html>\n1\n", {}, "web page"),
        (bytes(range(256)), {}, "neither text nor NetCDF"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-12], {}, "damaged"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", {}, "2 name(s) for 4 columns"),
        ("a,b,c\nx,y,2\n1,2,3\n4,5,6\n", {}, "Line 2 has 'x'"),
        ("a;b\n1,5;2,5\n1.5;3,5\n", {}, "Line 3 has '1.5' in column 'a', but the decimal mark"),
        ("a,b\n1,2\n(3),4\n5,6\n", {}, "may be negative"),
        ("date,x\n2021-02-28,1\n2021-02-30,2\n", {}, "Line 3 has '2021-02-30'"),
        ("date,x\n2021-02-28,1\n,2\n", {}, "Line 3 has '' in column 'date'"),
        ("year,month,x\n2021,12,1\n2021,13,2\n", {}, "Line 3 has '13' in column 'month'"),
        ("yr,mon,x\n99,12,1\n00,1,2\n", {}, "without its century"),
        ("time,x\n2021-01-01T00:00Z,1\n2021-01-01T01:00,2\n", {}, "no UTC offset"),
        (PLAIN, {"columns": ["c"]}, "no column 'c'. The columns are 'date', 'a', 'b'"),
        (PLAIN, {"header": 0}, "counted from 1"),
        (PLAIN, {"encoding": "klingon"}, "not a known encoding"),
        (PLAIN, {"decimal": ";"}, "decimal must be"),
    ],
)
def test_refusals_name_the_cause(load, content, options, message):
    with pytest.raises(FileError, match=re.escape(message)):
        load(content, **options)


def test_absent_and_oversized_files(load, tmp_path, monkeypatch):
    with pytest.raises(FileError, match=r"absent\.csv: No such file"):
        read(tmp_path / "absent.csv")
    monkeypatch.setattr(limits, "MAX_OUTPUT_BYTES", 100)
    with pytest.raises(LimitError, match="NetCDF"):
        load(PLAIN)


@given(
    rows=st.lists(
        st.tuples(*[st.floats(-9, 9).map(lambda x: round(x, 2)) | st.just(nan)] * 2), max_size=8
    ),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    stamp=st.sampled_from(["%Y-%m-%d", "%Y%m%d", "%d.%m.%Y", "%m/%d/%Y", "%d-%b-%Y %H:%M"]),
    gap=st.sampled_from(["NA", "NaN", "-999", "1e36"]),
    title=st.sampled_from(["", "Buoy 7, daily means\n\n", "# 2020\n"]),
    footer=st.sampled_from(["", "\nSource: buoy 7\n"]),
)
def test_round_trip(tmp_path_factory, rows, marks, encoding, ending, stamp, gap, title, footer):
    times = pd.date_range("2020-01-30", periods=len(rows) + 1, name="time")
    frame = pd.DataFrame([(1.5, -2.25), *rows], times, ["Niño", "風"])
    text = frame.to_csv(
        sep=marks[0], decimal=marks[1], date_format=stamp, na_rep=gap, lineterminator="\n"
    )
    path = tmp_path_factory.getbasetemp() / "round_trip.csv"
    path.write_text(title + text + footer, encoding, newline=ending)
    check(read(path), list(times), **dict(frame.items()))


@pytest.mark.filterwarnings("ignore::jaxlim.errors.DataWarning")
@given(st.lists(st.tuples(st.integers(0, len(PLAIN)), st.sampled_from([*',;\n "-.x9', ""]))))
def test_damage_raises_nothing_but_file_errors(tmp_path_factory, edits):
    text = PLAIN
    for place, character in edits:
        text = text[:place] + character + text[place + 1 :]
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text(text)
    try:
        assert read(path).size
    except FileError as error:
        assert str(error).startswith(str(path))
