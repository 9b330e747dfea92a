"""Tables as databases, lakes, pandas, R, pivot tables and dashboards write them."""

import gzip
import shutil

import pandas as pd
import polars as pl
import pytest

import distill
from distill.abtest.reading.archive import read_archive
from distill.abtest.reading.options import ReadOptions
from distill.errors import AmbiguousError, DistillError

TWO = {"old": (2400, 0.05), "new": (2500, 0.06)}
SUMS = pl.DataFrame({"variant": [*TWO], "users": [2400, 2500], "conversions": [120, 150]})


@pytest.mark.parametrize(
    "text",
    [
        "variant users conversions\nold 2400 120\nnew 2500 150\n",
        "  variant  users conversions \r\n  old       2400   120\r\n  new       2500   150",
        '"variant" "users" "conversions"\n"1" "old" 2400 120\n"2" "new" 2500 150\n',
        '"variant","users","conversions"\n"a","old",2400,120\n"b","new",2500,150\n',
        "variant\tusers\tconversions\n1\told\t2400\t120\n2\tnew\t2500\t150\n",
        "variant,result\nold,120/2400\nnew,150/2500\n",
        'variant,Signed up\nold,"120 / 2,400 (5.0%)"\nnew,"150 / 2,500 (6.0%)"\n',
        ",converted,converted\n,count,sum\nvariant,,\nold,2400,120\nnew,2500,150\n",
        "variant,user_id,converted\n,nunique,sum\nold,2400,120\nnew,2500,150\n",
    ],
)
def test_each_is_read_at_once(read, text):
    found = read(text)
    assert (found.arms, found.said) == (TWO, "")


def test_a_decimal_comma_is_not_taken_for_a_rows_name(read):
    with pytest.raises(DistillError, match="more fields than the header"):
        read("user_id,variant,revenue\n1,a,12,5\n2,b,3,25\n3,a,7,5\n")


def test_a_split_of_50_to_50_is_no_count(read):
    rows = "variant,split,converted\n" + "a,50/50,1\nb,50/50,0\na,50/50,0\n" * 20
    assert read(rows).arms == {"a": (40, 0.5), "b": (20, 0)}


def test_a_rounded_count_is_read_and_fails_the_check_if_the_rounding_matters(read):
    found = read("variant,users,conversions\nold,12.4K,620\nnew,12.5K,750\n")
    assert found.arms == {"old": (12_400, 0.05), "new": (12_500, 0.06)}
    assert [check.state for check in found.checks if '"12.4K"' in check.message] == ["warning"]
    found = read("variant,users,conversions\nold,1.1M,55K\nnew,1.2M,63K\n")
    assert found.results.units.tolist() == [1_100_000, 1_200_000]
    assert "failed" in [check.state for check in found.checks]


def test_an_arm_written_as_a_databases_null_is_blank(read):
    rows = "variant,converted\n" + "a,1\nb,0\na,0\nb,0\n" * 10 + "\\N,1\n"
    for source in (rows, pl.read_csv(rows.encode())):
        found = read(source)
        assert found.arms == {"a": (20, 0.5), "b": (20, 0)}
        assert "with no arm" in found.said


def test_pandas_two_levels_of_names(read, tmp_path):
    users = pd.DataFrame({"variant": ["a", "a", "b", "b"] * 5, "revenue": [0, 4, 2, 8] * 5})
    table = users.groupby("variant").agg({"revenue": ["count", "mean", "std"]})
    table.to_excel(tmp_path / "sums.xlsx", engine="xlsxwriter")
    for source in (table, table.reset_index(), table.to_csv(), tmp_path / "sums.xlsx"):
        found = read(source)
        assert found.arms == {"a": (10, 2), "b": (10, 5)}
        assert found.results.squares.sum() == pytest.approx(40 + 90)


def test_a_pivot_table_with_notes_beside_it(read):
    rows = (
        "segment_group,COUNT of id,AVERAGE of spend,VARP of spend,Test,,Range,\n"
        "A,900,4.5,400.5,t =,0.9,Gap =,0.27\nB,920,4.75,390.5,p =,0.36,Error =,0.29\n"
        "Grand Total,1820,4.626,395.4,,,z =,1.96\n,,,,,,Low =,-0.31\n,,,,,,High =,0.85\n"
    )
    with pytest.raises(AmbiguousError) as error:
        read(rows)
    (options,) = error.value.suggestions
    assert options["variance"] == "VARP of spend"
    assert read(rows, **options).arms == {"A": (900, 4.5), "B": (920, 4.75)}


@pytest.mark.parametrize("start", [b"X\n\0\0\0\3", b"RDX3\nX\n"])
def test_an_r_data_file_is_named(read, start):
    with pytest.raises(DistillError, match=r"R data file.*write\.csv"):
        read(gzip.compress(start + bytes(range(200))))


def test_a_delta_table_is_refused_however_it_is_given(read, tmp_path):
    (table := tmp_path / "table/day=1").mkdir(parents=True)
    (table.parent / "_delta_log").mkdir()
    (table.parent / "_delta_log/0.json").write_text("{}")
    SUMS.write_parquet(table / "part.parquet")
    zipped = tmp_path / shutil.make_archive(tmp_path / "copy", "zip", table.parent)
    for source in (table.parent, table, table / "part.parquet", zipped):
        with pytest.raises(DistillError, match="Delta Lake table"):
            read(source)


def test_parts_of_unlike_types_under_escaped_keys(read, tmp_path):
    for folder, values in {"a%2Fb": [1, 3], "c": [0.5, 1.5]}.items():
        (part := tmp_path / f"arm%20name={folder}").mkdir()
        pl.DataFrame({"value": values}).write_parquet(part / "0.parquet")
    assert read(tmp_path).arms == {"a/b": (2, 2), "c": (2, 1)}


def test_an_archives_test_id_needs_no_flag():
    tests = pl.concat(SUMS.with_columns(test_id=pl.lit(name)) for name in ("x", "y", "z"))
    assert [each.units.tolist() for each in read_archive([tests], ReadOptions())] == [
        [2400, 2500]
    ] * 3


def test_batches_over_the_limit_are_joined_with_a_warning_or_refused_if_named(read):
    rows = SUMS.join(pl.DataFrame({"batch": range(2001)}), how="cross")
    assert "2,001 batches, over the limit of 2,000, so neighbours were joined" in read(rows).said
    with pytest.raises(DistillError, match="2,001 batches are too many"):
        distill.advise(rows, batch="batch", batches_left=0)
