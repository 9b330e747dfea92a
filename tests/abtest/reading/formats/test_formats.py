import bz2
import gzip
import io
import lzma
import multiprocessing
import zipfile

import pandas as pd
import polars as pl
import pyreadstat
import pytest
import xlsxwriter

import distill
from distill import DistillError
from distill.abtest.reading.formats.sources import Upload
from distill.abtest.reading.table import Limits

TABLE = b"arm,n,clicks\na,100,10\nb,200,30\n"
ARMS = {"a": (100, 0.1), "b": (200, 0.15)}


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


PACKERS = [
    gzip.compress,
    bz2.compress,
    lzma.compress,
    lambda data: zipped({"x.csv": data, "__MACOSX/x": b"\0"}),
]


@pytest.mark.parametrize("pack", PACKERS)
def test_a_packed_file_is_read_within_the_limit_once_unpacked(read, pack):
    assert read(pack(TABLE)).arms == ARMS
    with pytest.raises(DistillError, match="unpacked, holds"):
        read(Upload("bomb", pack(TABLE + b"\n" * 3_000_000), Limits(size=1_000_000)))
    with pytest.raises(DistillError, match=r"cannot be unpacked|not a readable"):
        read(pack(TABLE)[:-12])


def test_the_files_of_an_archive_are_arms(read):
    assert read(zipped({"t/a.csv": b"y\n1\n3\n", "t/b.csv": b"y\n5\n"})).arms == {
        "a": (2, 2),
        "b": (1, 5),
    }


def test_json_with_two_lists_of_rows_is_refused(read):
    with pytest.raises(DistillError, match=r'several lists of rows, under "data\.rows", "totals"'):
        read('{"data": {"rows": [{"arm": "a", "y": 1}]}, "totals": [{"y": 1}]}')


def test_a_parquet_folder_takes_its_arms_from_the_folders_names(read, tmp_path):
    for arm, values in {"01": [1.0, 3.0], "1": [5.0]}.items():
        (tmp_path / f"t/arm={arm}").mkdir(parents=True)
        pl.DataFrame({"y": values}).write_parquet(tmp_path / f"t/arm={arm}/part-0.parquet")
    (tmp_path / "t/_SUCCESS").touch()
    assert read(tmp_path / "t").arms == {"01": (2, 2), "1": (1, 5)}


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_value_labels_name_arms_and_leave_outcomes_as_numbers(read, tmp_path, kind):
    frame = pd.DataFrame({"arm": [1, 1, 2, 2], "y": [1, 5, 5, 5]})
    labels = {"arm": {1: "old", 2: "new"}, "y": {1: "poor", 5: "good"}}
    path = tmp_path / f"t.{kind}"
    getattr(pyreadstat, f"write_{kind}")(frame, str(path), variable_value_labels=labels)
    assert read(path).arms == {"old": (2, 3), "new": (2, 5)}
    assert read(path, success="good").arms == {"old": (2, 0.5), "new": (2, 1)}
    with pytest.raises(DistillError, match="damaged Stata or SPSS"):
        read(path.read_bytes()[:200])


def test_hidden_rows_and_merged_cells_away_from_the_corner(read):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content) as book:
        sheet = book.add_worksheet()
        sheet.write_blank(0, 0, None, book.add_format({"bold": True}))
        rows = [
            ["arm", "week", "n", "clicks"],
            ["", 1, 50, 4],
            ["", 2, 50, 6],
            ["b", 1, 200, 30],
            ["b", 2, 900, 9],
        ]
        for number, row in enumerate(rows):
            sheet.write_row(number + 2, 2, row)
        sheet.merge_range(3, 2, 4, 2, "a")
        sheet.set_row(6, options={"hidden": True})
    with pytest.raises(DistillError, match=r"1 hidden row, from .* row 7.*--hidden-rows skip"):
        read(content.getvalue())
    assert read(content.getvalue(), hidden_rows="skip").arms == ARMS


def test_running_out_of_memory_is_one_line(cli, write, monkeypatch):
    def fail(*_, **__):
        raise MemoryError

    monkeypatch.setattr(pl, "read_csv", fail)
    result = cli("allocate", write(TABLE), "--batch-size", 9, "--batches-left", 1)
    assert (result.code, result.err.count("\n")) == (1, 0)
    assert "not enough memory" in result.err


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_is_told_the_remedy_at_once(write):
    options = {"batch_size": 100, "batches_left": 1}
    distill.advise(write(TABLE), **options)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        with pytest.raises(DistillError, match="spawn"):
            pool.apply_async(distill.advise, [write(TABLE)], options).get(timeout=30)
        assert (
            pool.apply_async(distill.advise, [], options | {"arms": ["a", "b"]}).get(30).budget
            == 100
        )


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_a_record_that_ends_in_a_quote_does_not_swallow_the_next(write, end):
    names = [f'headline {i}, with ""quotes"" and some length to it' for i in range(20)]
    text = end.join(["n,clicks,arm", *(f'100,{i},"{name}"' for i, name in enumerate(names))])
    advice = distill.advise(write(text, "quoted.csv"), batches_left=0)
    assert [(arm.arm, arm.mean) for arm in advice.arms] == [
        (name.replace('""', '"'), i / 100) for i, name in enumerate(names)
    ]


@pytest.mark.parametrize(
    "text",
    [
        '[["arm", "n", "clicks", "note"],\n["a", 100, 5, "x"], ["b", 100, 9]]',
        '{"range": "A1:C3", "values": [["arm", "n", "clicks"], ["a", "100", "5"], ["b", "100", "9"]]}',
        '{"columns": ["arm", "n", "clicks"], "index": [0, 1], "data": [["a", 100, 5], ["b", 100, 9]]}',
        '{"arm": ["a", "b"], "n": [100, 100], "clicks": [5, 9]}',
        '{"arm": {"0": "a", "1": "b"}, "n": {"0": 100, "1": 100}, "clicks": {"1": 9, "0": 5}}',
    ],
)
def test_json_tables_whose_rows_are_no_objects(read, text):
    assert read(text).arms == {"a": (100, 0.05), "b": (100, 0.09)}


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ('[["arm", "n", "clicks"],\n["a", 100, 5, 7]]', "row 1 has more cells"),
        ('[["arm", "n", "n"],\n["a", 100, 5]]', "name repeats"),
        ('[["arm", "n", "clicks"]]\n', "has no rows"),
        ("[[1, 2],\n[3, 4]]", "row 1 is not a JSON object"),
    ],
)
def test_bad_json_tables_are_refused(read, text, problem):
    with pytest.raises(DistillError, match=problem):
        read(text)
