import io
from contextlib import suppress
from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from distill import DistillError, DistillWarning
from distill.abtest.reading.archive import read_archive
from distill.abtest.reading.formats import delimited
from distill.abtest.reading.formats.sources import Upload
from distill.abtest.reading.gather import read_results
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.table import Limits
from distill.errors import warn

pytestmark = pytest.mark.filterwarnings("ignore::distill.DistillWarning")
CLEAN = "arm,visitors,conversions\nCafé,12000,1250\nblue,9500,800\n"
EXPECTED = {"Café": (12000, 1250), "blue": (9500, 800)}


def sums(*sources, arms=(), **options):
    observed = read_results(sources, ReadOptions(**options), arms)
    results = observed.results
    for check in observed.checks:
        if check.state != "ok":
            warn(check.message)
    return {
        a: (n, pytest.approx(t))
        for a, n, t in zip(results.arms, results.units, results.total.sum(0), strict=True)
    }


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(encoding)
            for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")
        ),
        *(CLEAN.replace(",", separator) for separator in (";", "\t", "|", ", ")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n", "\n,,\n")),
        CLEAN.replace("é", "e\u0301").strip(),
        "sep=;\n" + CLEAN.replace(",", ";"),
        'Results of "test 7", March\n\nVariant,all\n' + CLEAN,
        "ARM , Visitors ,CONVERSIONS\n Café ,1.2e4,1250.0\nblue,９５００,800\n",
        'arm,n,successes\n"Café", "12,000" ,"1,250"\nblue, "9,500",800\n',
        "arm;n;successes\nCafé;12.000;1.250\nblue;9.500;800\n",
        "arm;n;successes\nCafé;12\u00a0000;1'250\nblue;9 500,0;800\n",
        CLEAN + "Total,21500,2050\n",
        CLEAN + ",21500,2050\n",
        CLEAN + "All variants,21500,2050\n",
        CLEAN + "Exported on Monday\n",
        CLEAN.replace("9500,800", "9500,800\nｂｌｕｅ,0,0\nblue.,0,0\nblue,0,0"),
        "arm,n,clicks\nCafé,,3\nblue,9500,800\nCafé,2000,250\narm,n,clicks\ncafé,5000,500\nCafé,5000,500\nblue,7,NA\n",
        "day,arm,n,clicks\n1,Café,12000,1250\nTotal,Café,12000,1250\n1,blue,9500,800\nTotal,blue,9500,800\n",
        '{"arm": "Café", "n": 12000, "clicks": 1250}\n\n{"clicks": "800", "arm": "blue", "n": 9500.0}\n',
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(write, content):
    assert list(sums(write(content)).items()) == list(EXPECTED.items())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            'arm,n,clicks\n"two\nlines",5,1\n\nblue,40,52\n',
            'line 5: 52 successes exceed the count of 40 for arm "blue"',
        ),
        ("arm,n,clicks\na,-5,0\n", "line 2: the count -5 is negative"),
        ("arm,n,clicks\na,12.345,1\nb,100,2\n", 'line 2: the count "12.345" .* pass --decimal'),
        ("arm,n,clicks\na,100,5%\n", 'line 2: the successes "5%" is not a number'),
        ("arm,n,clicks\na,1,200,30\n", "line 2: it has more fields than the header"),
        ("arm,n,clicks\na,5,1\n,7,1\nb,9,1\n", "line 3: the arm is blank"),
        ('arm,n,clicks\n"a,5,1\nb,7,1\n', "line 2: a quoted field does not end"),
        ("arm,n,n,clicks\na,1,1,1\n", "choose with --count"),
        ("arm,value\na,inf\n", "infinite"),
        ("arm,value\na,$1\nb,€1\n", "is not a number"),
        ("arm;value\na;1.234\nb;2.500\n", "line 2: .* pass --decimal"),
        ('arm,value\na,"1,234"\nb,7\n', "line 2: .* pass --decimal"),
        ("arm;value\na;1.5\nb;2,5\n", "is not a number like the column's others"),
        ("arm,n,CTR (%)\na,100,0.5\nb,100,0.7\n", "fractions or percentages"),
        ("colour,people\na,1\n", 'Its columns are: "colour", "people"'),
        (CLEAN + "Total,99999,2050\n", "line 4: this looks like a row of totals"),
        (CLEAN + "Yhteensä,21500,2050\n", "line 4: .* exact sum of the other rows"),
        ("arm,value\nПривет,1\n".encode("cp1251"), "line 2 is not UTF-8 text.*--encoding"),
        ('{"arm": "a", "value": 1}\n{"arm": \n', "line 2 is not one JSON object"),
        (b"PAR1 and no more", "damaged"),
        (b"PK\x03\x04 and no more", "not a readable workbook"),
        (" \n", "is empty"),
    ],
)
def test_doubt_is_an_error_that_names_the_place(write, content, message):
    with pytest.raises(DistillError, match=message):
        sums(write(content))


def test_neighbouring_columns_settle_the_decimal_mark(write):
    assert sums(write("arm\tn\tmean\tsd\na\t2\t1.234\t0,5\n")) == {"a": (2, 2468)}
    assert sums(write("arm;n;mean;sd\na;2;1.234;0.5\n")) == {"a": (2, 2.468)}


def test_options_settle_doubts(write):
    assert sums(write("arm;value\na;1.234\n"), decimal="comma") == {"a": (1, 1234)}
    assert sums(write("arm;value\na;1.234\n"), decimal="point") == {"a": (1, 1.234)}
    assert sums(write("arm,value\nПривет,1\n".encode("cp1251")), encoding="cp1251") == {
        "Привет": (1, 1)
    }
    assert len(sums(write(CLEAN + "Total,99999,2050\n"), arms=["Café", "blue", "Total"])) == 3
    assert len(sums(write(CLEAN + "All caps,9000,700\n"))) == 3


@pytest.mark.parametrize(
    ("cells", "total"),
    [
        (["TRUE", "false", "Yes", "n"], 2),
        (["1.234,5", "2,25", "1.000"], 2236.75),
        (["$1,234.50", "($3.00)", "−1", "2-"], 1228.5),
        (["5%", "12,5 %"], 0.175),
        (["0,125", "3"], 3.125),
    ],
)
def test_outcomes_in_other_spellings(write, cells, total):
    assert sums(write("arm;value\n" + "".join(f"a;{cell}\n" for cell in cells))) == {
        "a": (len(cells), total)
    }


@pytest.mark.parametrize(
    "content", ["arm,n,rate\na,200,5%\n", "arm,n,CTR (%)\na,200,5\n", "arm,n,ctr\na,200,0.05\n"]
)
def test_a_rate_is_read_as_successes(write, content):
    assert sums(write(content)) == {"a": (200, 10)}


def test_every_shape_of_table_gives_the_same_sums(write):
    rng = np.random.default_rng(0)
    units = pl.DataFrame(
        {
            "arm": rng.choice(["a", "b"], 60),
            "day": rng.integers(1, 4, 60),
            "value": rng.normal(1e7, 3, 60),
        }
    )
    value = pl.col("value")
    figures = {"n": pl.len(), "mean": value.mean(), "variance": value.var()}
    cells = units.group_by("arm", "day").agg(**figures).sort("arm", "day")
    running = pl.concat(
        units.filter(pl.col("day") <= d).group_by("arm").agg(**figures, day=d) for d in (3, 1, 2)
    )
    wide = cells.pivot("arm", index="day")
    expected = units.group_by("arm").agg(value.var() * (pl.len() - 1)).sort("arm")["value"]
    for frame, options in [
        (units, {}),
        (cells, {}),
        (cells.select("arm", "day", "n", "mean", sd=pl.col("variance").sqrt()), {}),
        (cells.select("arm", "day", "n", "mean", se=(pl.col("variance") / pl.col("n")).sqrt()), {}),
        (running, {"cumulative": True}),
        (wide, {"count": "n_a,n_b", "mean": "mean_a,mean_b", "variance": "variance_a,variance_b"}),
    ]:
        results = read_results(
            [write(frame.write_csv())], ReadOptions(batch="day", **options)
        ).results.over(["a", "b"])
        np.testing.assert_array_equal(results.count.T.ravel(), cells["n"])
        np.testing.assert_allclose(results.total.T.ravel(), cells["n"] * cells["mean"], rtol=1e-13)
        np.testing.assert_allclose(results.pooled().squares[0], expected, rtol=1e-6)


def test_running_totals_cannot_fall(write):
    with pytest.raises(DistillError, match='line 3: arm "a" has a count that falls'):
        sums(write("day,arm,n,clicks\n1,a,10,1\n2,a,9,1\n"), cumulative=True)


def test_every_format_keeps_names_as_text(write, tmp_path):
    frame = pl.DataFrame({"arm": ["058", "58", "NA"], "n": [10, 20, 30], "clicks": [1, 2, 3]})
    frame.write_parquet(tmp_path / "a.parquet")
    frame.write_excel(tmp_path / "a.xlsx")
    pandas = pd.DataFrame(frame.to_dict(as_series=False))
    files = [
        write(frame.write_csv()),
        write(frame.write_ndjson(), "a.jsonl"),
        tmp_path / "a.parquet",
        tmp_path / "a.xlsx",
    ]
    for source in [
        *files,
        frame,
        frame.lazy().cast({"arm": pl.Categorical}),
        pandas,
        pandas.set_index("arm"),
    ]:
        assert sums(source) == {"058": (10, 1), "58": (20, 2), "NA": (30, 3)}


def workbook(sheets):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"default_date_format": "yyyy-mm-dd"}) as book:
        for title, rows in sheets.items():
            sheet = book.add_worksheet(title)
            for number, row in enumerate(rows):
                sheet.write_row(number + 1, 1, row)
    return content.getvalue()


def test_a_workbook_keeps_small_numbers_and_finds_its_sheet(write):
    rows = [
        ["day", "arm", "value"],
        [date(2024, 3, 1), 58, 1.23456789e-11],
        ["1 Mar 2024", "b", True],
    ]
    path = write(workbook({"Notes": [["see next"]], "Data": rows}), "a.xlsx")
    results = read_results([path], ReadOptions(batch="day")).results
    assert results.arms == ("58", "b")
    assert results.total.tolist() == [[1.23456789e-11, 1]]
    with pytest.raises(DistillError, match="choose with --sheet"):
        sums(write(workbook({"One": rows, "Two": rows}), "a.xlsx"))
    with pytest.raises(DistillError, match='sheet "Two" row 5: the value "x"'):
        sums(write(workbook({"One": rows, "Two": [*rows, [1, "b", "x"]]}), "a.xlsx"), sheet="Two")


def test_a_file_is_an_arm_when_there_is_no_arm_column(write):
    old, new = write("value\n1,5\n2\n", "old.csv"), write("id,value\n1,7\n", "new.csv")
    assert sums(old, new, write("value\n", "unseen.csv")) == {
        "old": (2, 3.5),
        "new": (1, 7),
        "unseen": (0, 0),
    }
    with pytest.raises(DistillError, match="given twice"):
        sums(old, new, old)


def test_a_blank_outcome_takes_its_whole_row_and_is_counted(write):
    with pytest.warns(
        DistillWarning, match=r"left out 2 row\(s\) with a blank outcome, from line 3"
    ):
        assert sums(write("arm,n,clicks\na,10,1\na,500,\nb,,3\nc,0,\n")) == {
            "a": (10, 1),
            "c": (0, 0),
        }


def test_blocks_and_stray_quotes_do_not_join_records(write, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK", 7)
    assert sums(write("arm,value\n" + '"a,\n""b""",1\nc,2\n' * 5)) == {
        'a,\n"b"': (5, 5),
        "c": (5, 10),
    }
    assert sums(write('arm,value\n5" tv,1\nc,2\n6" tv,3\n')) == {
        '5" tv': (1, 1),
        '6" tv': (1, 3),
        "c": (1, 2),
    }


def test_limits_are_stated(write):
    with pytest.raises(DistillError, match="more than 10,000 arms"):
        sums(write("arm,value\n" + "".join(f"{i},1\n" for i in range(11_000))))
    with pytest.raises(DistillError, match="more than 1 rows"):
        sums(Upload("big", CLEAN.encode(), Limits(rows=1)))
    with (path := write("")).open("wb") as sparse:
        sparse.truncate(2 * 10**9)
    with pytest.raises(DistillError, match="over the limit of 1,000 MB"):
        sums(path)


def test_in_an_archive_each_row_is_an_arm(write):
    path = write("test,headline,n,clicks\n1,same,10,1\n1,same,20,2\n2,x,5,0\n")
    assert [
        test.units.tolist()
        for test in read_archive([path], ReadOptions(arm="headline", test="test"))
    ] == [[10, 20], [5]]


PIECES = st.sampled_from(
    [*',;\t"\n\r -.%0159', "\0", "é", "Total", "arm", "e9", "1/2/2024", "{", "\ufeff"]
)
TABLE = "day,arm,n,clicks\n1,a,100,10\n1,b,200,30\n2,a,300,20\n2,b,400,50\n"


def test_a_fuzzed_table_is_refused_or_coherent(write):
    answered = []

    @given(
        st.integers(0, len(TABLE)),
        st.integers(0, 9),
        st.lists(PIECES, max_size=3).map("".join).map(str.encode) | st.binary(),
        st.booleans(),
    )
    def fuzz(start, cut, noise, cumulative):
        content = TABLE.encode()[:start] + noise + TABLE.encode()[start + cut :]
        options = ReadOptions(batch="day", cumulative=cumulative)
        with suppress(DistillError):
            results = read_results([write(content)], options).results
            assert (results.total.sum(0) <= results.units).all()
            answered.append(content)

    fuzz()
    assert len(set(answered) - {TABLE.encode()}) >= 3


NAMES = st.lists(
    st.text('ab058 ,;"\n=<é', min_size=1).map(str.strip).filter(bool),
    min_size=1,
    max_size=5,
    unique=True,
)


@given(NAMES, st.sampled_from(",;\t"))
def test_any_names_survive_a_round_trip(write, names, separator):
    frame = pl.DataFrame({"arm": names, "n": 10, "clicks": range(len(names))})
    assert sums(write(frame.write_csv(separator=separator))) == {
        name: (10, i) for i, name in enumerate(names)
    }


@pytest.mark.parametrize(
    ("content", "remedy"),
    [
        ("arm,heads,revenue\na,1000,5200\nb,900,4100\n", "pass --count"),
        ("arm,sessions,converted\n" + "a,3,1\nb,2,0\n" * 11, "pass --value"),
        ("arm,n,clicks\na,10,1\na,20,1\na,30,2\n", "pass --cumulative"),
    ],
)
def test_a_doubtful_guess_at_the_shape_is_said(write, content, remedy):
    with pytest.warns(DistillWarning, match=remedy):
        sums(write(content))
