import gzip

import numpy as np
import pandas as pd
import pytest

from optimalflow_sklearn.io import read_cells
from optimalflow_sklearn.io._names import similar_labels, warn_similar_labels

CLEAN = "CD3,CD4,label\n1234.5,-2,NA\n0.25,3,Tδ1\n7,4,01\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = {"CD3": [1234.5, 0.25, 7], "CD4": [-2, 3, 4], "label": ["NA", "Tδ1", "01"]}
SAVED_AS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": SEMICOLONS,
    "declared separator": "sep=;\n" + SEMICOLONS,
    "grouped": CLEAN.replace("1234.5", '"1,234.5"'),
    "grouped by points": SEMICOLONS.replace("1234", "1.234"),
    "titles": "Export of 3 May,,\nEvents,3\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "spaces": CLEAN.replace(",", " , ").replace("\n", " \n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "typeset minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "write.csv": '"","CD3","CD4","label"\n"1",1234.5,-2,"NA"\n"2",0.25,3,"Tδ1"\n"5",7,4,"01"\n',
    "write.table": '"CD3" "CD4" "label"\n"1" 1234.5 -2 "NA"\n"2" 0.25 3 "Tδ1"\n"3" 7 4 "01"\n',
    "event numbers": "Event #,CD3,CD4,label\n1,1234.5,-2,NA\n2,0.25,3,Tδ1\n3,7,4,01",
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "cells.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_cells(path, **options).to_dict("list")

    return read


@pytest.mark.parametrize("content", SAVED_AS.values(), ids=SAVED_AS)
def test_every_way_of_saving_reads_alike(read, content):
    assert read(content) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace(",3,", ",oops,"), "line 3, column 'CD4': 'oops' is not a number"),
        ("Title\n\n" + CLEAN.replace("\n7,", "\n\nNA,"), "line 7, column 'CD3': 'NA'"),
        (CLEAN.replace(",3,", ",,"), "line 3, column 'CD4': the value is missing"),
        (CLEAN.replace(",3,", ",inf,"), "line 3, column 'CD4': 'inf'"),
        ("a,b\n1,#DIV/0!\n2,#DIV/0!\n", "line 2, column 'b'"),
        ("a,b\n1,5%\n2,6%\n", "line 2, column 'b'"),
        (CLEAN + "1,2", "line 5: 2 value"),
        (CLEAN + "1,2,3,B\n", "line 5: 4 value"),
        (CLEAN + CLEAN, "line 5, column 'CD3'"),
        (CLEAN.replace("NA", '"NA'), "quote"),
        (",a,b\n1,2,3\n2,2,3\nTotal,4,6\n", "line 4.*'Total'"),
        (CLEAN.replace("CD3", ""), "has no name"),
        (CLEAN.replace("CD3", "CD4"), "two columns are named 'CD4'"),
        (CLEAN.partition("\n")[2], "no header"),
        ("CD3,CD4\n", "no cells"),
        ("", "empty"),
        ("a,b,label\n1,5,2,B\n1,7,3,B\n", "one value more"),
        ("a,label\n1,Naïve\n".encode("cp1252"), "line 2.*encoding="),
    ],
)
def test_faults_are_named(read, content, message):
    with pytest.raises(ValueError, match=rf"cells\.csv.*{message}"):
        read(content)


@pytest.mark.parametrize(
    "content", ['a,b\n"1,234",5\n', "a\tb\n1,234\t5\n", "a;b\n1,234;5\n", "a;b\n1.234;5\n"]
)
def test_ambiguous_number_needs_the_decimal_mark(read, content):
    with pytest.raises(ValueError, match=r"line 2, column 'a'.*could mean 1234 or 1\.234"):
        read(content)
    mark, other = ".," if "." in content else ",."
    assert read(content, decimal=mark)["a"] == [1.234]
    assert read(content, decimal=other)["a"] == [1234]


@pytest.mark.parametrize("gap", ["", "NA", "NaN", "-Inf"])
def test_a_few_values_may_be_missing(read, gap):
    with pytest.warns(UserWarning, match="NaN or infinite values in 'b'"):
        found = read(f"a;b\n1;{gap}\n" + "2;0,5\n" * 20)
    assert (np.isfinite(found["b"][0]), found["b"][1:]) == (False, [0.5] * 20)


def test_one_comma_among_points_is_not_taken_for_thousands(read):
    with pytest.raises(ValueError, match="could mean"):
        read("a\tb\n0.5\t2.25\n1,234\t5.5\n")


@pytest.mark.parametrize("names", [["1", "01", "1.50"], ["TRUE", "FALSE"], ["NA", "None", "nan"]])
@pytest.mark.parametrize("column", ["label", "Population", "Cell Type"])
def test_labels_stay_text(read, names, column):
    found = read(f"a,{column}\n" + "".join(f"1,{name}\n" for name in [*names, ""]))[column]
    assert found[:-1] == names
    assert pd.isna(found[-1])


def test_other_text_is_kept(read):
    found = read(
        "a,ok,tube,note\n1,TRUE,7,été\n".encode("cp1252"), encoding="cp1252", text_columns=["tube"]
    )
    assert found == {"a": [1], "ok": ["TRUE"], "tube": ["7"], "note": ["été"]}


def test_similar_labels_are_reported(read):
    with pytest.warns(UserWarning, match="'B cells' and 'b  Cells'"):
        assert read("a,label\n1,B cells\n2,b  Cells\n")["label"] == ["B cells", "b  Cells"]
    assert similar_labels(["CD4+", "CD4-", "1", "01", "1.0", None]) == []
    with pytest.warns(UserWarning, match="one number.*'1' and '1.0'.*Int64"):
        warn_similar_labels(["1", "01", "1.0", "1.5", "10"], "a.csv")


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("decimal", [".", ","])
def test_random_numbers_survive(read, separator, decimal):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(300, 3)) * [1e-7, 1, 1e5], columns=["a", "b", "c"])
    found = read(table.to_csv(sep=separator, decimal=decimal))
    pd.testing.assert_frame_equal(pd.DataFrame(found), table, rtol=1e-10, atol=0)


def test_bad_value_in_parquet_is_named(tmp_path):
    pd.DataFrame({"a": ["1.5", "x"], "b": [1, 2]}).to_parquet(tmp_path / "a.parquet")
    with pytest.raises(ValueError, match=r"a\.parquet, row 2, column 'a'"):
        read_cells(tmp_path / "a.parquet")


@pytest.mark.parametrize("name", ["a.parquet", "a.xlsx"])
def test_unreadable_file_is_named(tmp_path, name):
    (tmp_path / name).write_text("nothing")
    with pytest.raises(ValueError, match=name):
        read_cells(tmp_path / name)


def test_a_column_named_s_is_no_row_number(read):
    assert read("S,CD3\n1,2.5\n7,3.5\n") == {"S": [1, 7], "CD3": [2.5, 3.5]}


def test_a_compressed_fcs_file_is_told_so(tmp_path):
    (tmp_path / "a.fcs.gz").write_bytes(gzip.compress(b"FCS3.1"))
    with pytest.raises(ValueError, match="Unpack it"):
        read_cells(tmp_path / "a.fcs.gz")
