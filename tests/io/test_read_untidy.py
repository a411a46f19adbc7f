"""Tables that people have added to: more lines of names, remarks, short rows and formulas."""

import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_array_equal

import jaxlim as jl


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("untidy") / "table.txt"

    def load(*lines, **options):
        path.write_text("\n".join(lines) + "\n")
        return jl.read(path, **options)

    return load


def months(level, count=4, first=1, separator=" "):
    return [
        separator.join(["1990", str(k), str(level + k / 8)]) for k in range(first, first + count)
    ]


@pytest.mark.parametrize(
    ("first", "second", "names"),
    [
        (
            ["% North", "%", "% Year, Month, x", " "],
            ["% South", "% Year, Month, x"],
            "x North|x South",
        ),
        (["# year month p"], ["# year month q"], "p|q"),
        (["# North", "year month x"], ["# South"], "x North|x South"),
        (["# year month x"], ["", "# year month x"], "x_1|x_2"),
        (["year month p"], ["# Another site", "# year month q"], "p|q"),
    ],
)
@pytest.mark.parametrize("start", [1, 2])
def test_tables_that_only_comments_part(load, first, second, names, start):
    table = load(*first, *months(0), *second, *months(5, first=start))
    assert list(table) == names.split("|")
    assert table.loc["1990-03-01"].tolist() == [3 / 8, 5 + 3 / 8]


def test_titled_tables_that_share_few_times(load):
    names = "# year month x"
    table = load("# North", names, *months(0, 7), "# South", names, *months(5, 7, first=6))
    assert table.count().to_dict() == {"x North": 7, "x South": 7}


def test_a_scale_of_time_under_its_name(load):
    table = load("year total total", "AD rain snow", "1990 1.5 4", "1991 0.5 2", "1992 2.5 3")
    assert list(table) == ["total rain", "total snow"] and table.index[1].year == 1991


def test_commented_tables_of_two_widths(load):
    wider = [f"{row} 7.5" for row in months(5)]
    table = load("# year month p", *months(0), "# year month q r", *wider, columns=["r", "p"])
    assert table.iloc[0].tolist() == [7.5, 1 / 8]


@pytest.mark.parametrize(
    "comment",
    [["# new probe this year"], ["# restarted", "# year month x"], ["# year of the move"]],
)
def test_a_comment_among_the_rows_parts_nothing(load, comment):
    table = load("# year month x", *months(0), *comment, *months(0, first=4))
    assert list(table) == ["x"] and len(table) == 8


def test_a_table_in_long_form_stays_long(load):
    north, south = ([f"{row} {site}" for row in months(0)] for site in ("north", "south"))
    assert load("year month x site", *north, "# the other site", *south).shape == (8, 2)


ROWS = "2001,1,50.5,51.2", "2001,2,52.5,53.2"
ALIGNED = "2001   1    50.5      51.2", "2001   2    52.5      53.2"


@pytest.mark.parametrize(
    ("lines", "names", "unit"),
    [
        (["Yr,Mn,ozone,smooth", ",,,fit", ",,[ppb],[ppb]", *ROWS], "ozone|smooth fit", "ppb"),
        (["Yr,Mn,ozone,ozone", ",,raw,fit", *ROWS], "ozone raw|ozone fit", None),
        (["A title,,,", "Yr,Mn,O3,O3", ",,raw,fit", ",,ppb,ppb", *ROWS], "O3 raw|O3 fit", "ppb"),
        ([",,ozone,smooth", ",,,fit", "Yr,Mn,ppb,ppb", *ROWS], "ozone|smooth fit", "ppb"),
        ([",,north,south", ",,ozone,ozone", "Yr,Mn,,", *ROWS], "north ozone|south ozone", None),
        (["#Yr,Mn,ozone,smooth", "#,,,fit", "#,,[ppb],[ppb]", *ROWS], "ozone|smooth fit", "ppb"),
        (['Yr,Mn,"ozone', 'raw","ozone', 'fit"', ",,ppb,ppb", *ROWS], "ozone raw|ozone fit", "ppb"),
        (
            ["  Yr  Mn   ozone    smooth", " " * 23 + "fit", " " * 13 + "ppb       ppb", *ALIGNED],
            "ozone|smooth fit",
            "ppb",
        ),
        (
            [" " * 11 + "ozone    smooth", "  Yr  Mn   [ppb]     [ppb]", *ALIGNED],
            "ozone|smooth",
            "ppb",
        ),
    ],
)
def test_names_on_several_lines(load, lines, names, unit):
    table = load(*lines)
    assert list(table) == names.split("|")
    assert table.loc["2001-02-01"].tolist() == [52.5, 53.2]
    assert table.attrs["units"] == (dict.fromkeys(table, unit) if unit else {})


@given(
    remarks=st.lists(
        st.text('ab 1,;"\n', max_size=8).map("note{}.".format), min_size=4, max_size=4
    ),
    separator=st.sampled_from(",;\t"),
    place=st.integers(0, 2),
)
def test_quoted_remarks_may_run_over_lines(load, remarks, separator, place):
    days = pd.date_range("2019-01-10", periods=4, name="time")
    frame = pd.DataFrame({"p": [4.5, 1.5, 2.5, 0.5], "q": [1.75, 2, 3, 4]}, days)
    frame.insert(place, "remark", remarks)
    table = load(frame.to_csv(sep=separator, lineterminator="\n"))
    assert_array_equal(table[["p", "q"]], frame[["p", "q"]])
    assert table.remark.tolist() == [remark.replace("\n", " ") for remark in remarks]


def test_ditto_marks_swallow_no_row(load):
    rows = "2019-01-10,1.5,dry", '2019-01-11,2.5,"', '2019-01-12,3.5,"', "2019-01-13,4.5,wet"
    assert load("date,p,remark", *rows).p.tolist() == [1.5, 2.5, 3.5, 4.5]


def test_a_first_row_that_is_broken_in_two_gives_no_names(load):
    rows = [f"2019-01-1{day},ok,{day}.5,{day}.25" for day in range(1, 6)]
    with pytest.raises(jl.FileError, match="Line 2"):
        load("date,remark,p,q", "2019-01-10,new probe", "fitted,4.5,1.75", *rows)


@pytest.mark.parametrize("separator", [" ", ",", "\t"])
@pytest.mark.parametrize("marked", [[7], [6, 7], [0], [3], [2, 3, 4, 5, 6, 7], [0, 1, 2, 3, 4]])
@pytest.mark.parametrize("remark", ["Provisional", "not yet checked by the observer"])
def test_words_after_the_values(load, separator, marked, remark):
    rows = months(0, 8, separator=separator)
    rows = [row + separator + remark if k in marked else row for k, row in enumerate(rows)]
    with pytest.warns(jl.DataWarning, match=f"{len(marked)} row.s. end in a remark"):
        table = load(separator.join(["year", "month", "x"]), *rows)
    assert list(table) == ["x"] and table.x.tolist() == [k / 8 for k in range(1, 9)]
    table = load(separator.join(["year", "month", "x", "note"]), *rows)
    assert np.flatnonzero(table.note == remark).tolist() == marked


def test_a_station_table(load):
    names = "   yyyy  mm   tmax     sun", "              degC   hours"
    rows = (
        "   2001   1   10.0     ---",
        "   2001   2   11.0*   41.0#",
        "   2001   3   12.0    42.0#",
    )
    with pytest.warns(jl.DataWarning, match="footnote|remark"):
        table = load("Hilltop", *names, *rows[:2], rows[2] + "  Provisional")
    assert_array_equal(table, [[10, nan], [11, 41], [12, 42]])
    assert table.attrs["units"] == {"tmax": "degC", "sun": "hours"}


def test_a_number_too_many_is_no_remark(load):
    with pytest.raises(jl.FileError, match="Line 3"):
        load("year month x", "1990 1 0.5", "1990 2 0.7 8", "1990 3 0.1", "1990 4 0.2")


@pytest.mark.parametrize("form", ["{:>8}", "{:<8}", "{},", "{}\t"])
@pytest.mark.parametrize("short", [range(2), range(7), range(8, 10), [0, 1, 8, 9]])
def test_rows_that_end_early(load, form, short):
    values = np.array([[1990 + k, 9.5 + k, -3.25 * k, k / 4] for k in range(10)])
    values[short, 2:] = nan
    rows = [["year", "p", "q", "r"], *([f"{v:g}" for v in row if v == v] for row in values)]
    table = load(*("".join(map(form.format, row)).rstrip(" ,\t") for row in rows))
    assert_array_equal(table, values[:, 1:])


def test_rows_that_end_early_with_nothing_to_place_them_are_refused(load):
    with pytest.raises(jl.FileError, match="Line 2"):
        load("year p q", "1990 1", "1991 22.25", "1992 333.5 4", "1993 4 55.5", "1994 1.5 6")


def workbook(path, rows, saved=None):
    """Write a workbook. `saved` stands in for each formula's result, as a program saves it."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    if saved is not None:
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name).decode() for name in archive.namelist()}
        with zipfile.ZipFile(path, "w") as archive:
            for name, text in parts.items():
                archive.writestr(name, re.sub(r"><f>(.*?)</f><v ?/?>(</v>)?", saved, text))
    return path


SHEET = [["year", "p", "q"], [2001, 1.5, 3], [2002, 2.5, "=B3*2"], [2003, 0.5, 1]]


@pytest.mark.parametrize("saved", [None, r"><f>\1</f><v>0</v>"])
def test_formulas_that_were_never_computed(tmp_path, saved):
    path = workbook(tmp_path / "book.xlsx", SHEET, saved)
    with pytest.warns(jl.DataWarning, match="'q' has 1 formula.*row 3"):
        assert_array_equal(jl.read(path).q, [3, nan, 1])
    assert jl.read(path, columns="p").p.tolist() == [1.5, 2.5, 0.5]


def test_formulas_that_need_no_word(tmp_path):
    path = tmp_path / "book.xlsx"
    assert jl.read(workbook(path, SHEET, r"><f>\1</f><v>5</v>")).q.tolist() == [3, 5, 1]
    assert (
        jl.read(workbook(path, [*SHEET, [2004, 1, "=1"]], r' t="str"><f>\1</f><v></v>')).q.count()
        == 2
    )
    assert len(jl.read(workbook(path, [*SHEET[:2], SHEET[3], ["Total", "=SUM(B2:B3)"]]))) == 2


def test_times_that_were_never_computed(tmp_path):
    rows = [["year", "p"], [2001, 1.5], ["=A2+1", 2.5], ["=A3+1", 0.5]]
    with pytest.raises(jl.FileError, match="'year' has 2 formula"):
        jl.read(workbook(tmp_path / "book.xlsx", rows))
