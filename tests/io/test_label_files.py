import csv

import numpy as np
import pandas as pd
import pytest

from optimalflow_sklearn.io import _write_tables, read_cells, read_labels, write_labels, write_table

NAMES = ["CD4+CD8-", "-ve", "=x", "'quoted", "'=y", "+1", "@a", "\tb", "\rc", " =d", "e ", "'"]
NAMES += ['a,"b";c', "two\nlines", "NA", "None", "01", "TRUE", "Tδ1", None]


@pytest.mark.parametrize("suffix", ["csv", "tsv", "parquet"])
@pytest.mark.parametrize("confidence", [None, np.linspace(0, 1, len(NAMES))])
def test_round_trip(tmp_path, suffix, confidence):
    write_labels(tmp_path / f"a.{suffix}", NAMES, confidence)
    assert read_labels(tmp_path / f"a.{suffix}").tolist() == NAMES


@pytest.mark.filterwarnings("ignore:.*differ only")
@pytest.mark.parametrize("seed", range(10))
def test_random_text_survives_and_is_never_a_formula(tmp_path, seed):
    rng, path = np.random.default_rng(seed), tmp_path / "a.csv"
    names = ["".join(rng.choice(list("'=+-@\t\r \",;a1"), rng.integers(1, 5))) for _ in range(60)]
    write_table(path, pd.DataFrame({"-CD4": -1.5, "label": names}))
    assert read_cells(path).to_dict("list") == {"-CD4": [-1.5] * 60, "label": names}
    assert path.read_bytes().startswith(b"\xef\xbb\xbf")
    with path.open(encoding="utf-8-sig", newline="") as file:
        cells = [cell for row in csv.reader(file, quoting=csv.QUOTE_NONNUMERIC) for cell in row]
    assert cells.count(-1.5) == 60
    assert not any(cell[0] in "=+-@\t\r" for cell in cells if cell != -1.5)
    write_labels(path, names)
    assert read_labels(path).tolist() == names


def test_index_and_categories_are_guarded_too(tmp_path):
    table = pd.DataFrame({"a": pd.Categorical(["=1"]), "n": [-2]}, pd.Index(["@s"], name="=i"))
    write_table(tmp_path / "a.csv", table, index=True)
    assert (tmp_path / "a.csv").read_text("utf-8-sig").split()[1] == '"\'@s","\'=1",-2'


@pytest.mark.parametrize(
    "content",
    [
        "label\nB\nT, naive\nB\n",
        "B\nT, naive\nB\n\n\n",
        "Donor 1\n\nPopulation\nB\n\nT, naive\nB",
        'label,\nB,\n"T, naive",\nB,\n',
        'x\nB\n"T, naive"\nB\n',
        'x\nB\n"T, naive"\nB\n\n',
        '"","x"\n"1","B"\n"2","T, naive"\n"3","B"\n',
        "event;LABEL;note\n1;B;\n2;T, naive;\n;;\n3;B;ok\n",
    ],
)
def test_side_files(tmp_path, content):
    (tmp_path / "a.csv").write_text(content)
    assert read_labels(tmp_path / "a.csv", n_cells=3).tolist() == ["B", "T, naive", "B"]


def test_a_first_line_that_may_be_a_label_is_not_dropped_silently(tmp_path):
    (tmp_path / "a.csv").write_text("Rare\nB\nB\n\n")
    with pytest.warns(UserWarning, match="'Rare' is taken for a header"):
        assert read_labels(tmp_path / "a.csv", n_cells=3).tolist() == ["B", "B", None]


def test_blank_line_is_a_cell_without_a_label(tmp_path):
    (tmp_path / "a.csv").write_text("label\nB\n\nT\n\n")
    assert read_labels(tmp_path / "a.csv", n_cells=4).tolist() == ["B", None, "T", None]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("label\nB\nT\n", "2 labels for 3 cells"),
        ("x\nB\nT\n", "first line is 'x'"),
        ("event\n1\n2\n3\n", "first line is 'event'"),
        ("event,label\n2,B\n1,T\n3,T\n", "out of order"),
        ("label,population\na,b\na,b\na,b\n", "several label columns"),
        ("manual,score\nB,1\nT,1\nB,1\nB,1\n", "no column named"),
    ],
)
def test_doubtful_side_files_are_refused(tmp_path, content, message):
    (tmp_path / "a.csv").write_text(content)
    with pytest.raises(ValueError, match=message):
        read_labels(tmp_path / "a.csv", n_cells=3)


def test_a_label_that_is_named_like_a_header_drops_no_rows(tmp_path):
    (tmp_path / "a.csv").write_text("B\nCluster\nB\n")
    assert read_labels(tmp_path / "a.csv").tolist() == ["B", "Cluster", "B"]


def test_a_sorted_parquet_file_is_reported(tmp_path):
    pd.DataFrame({"label": list("BTB")}).sort_values("label").to_parquet(tmp_path / "a.parquet")
    with pytest.warns(UserWarning, match="out of order"):
        assert read_labels(tmp_path / "a.parquet").tolist() == list("BBT")


def test_labels_written_in_parts_are_those_written_at_once(tmp_path, monkeypatch):
    labels, confidence = [1, None, None, None, 2, "=B", 1], np.linspace(0, 1, 7)
    write_labels(tmp_path / "whole.csv", labels, confidence)
    monkeypatch.setattr(_write_tables, "_BLOCK_LINES", 2)
    write_labels(tmp_path / "parts.csv", labels, confidence)
    assert (tmp_path / "parts.csv").read_bytes() == (tmp_path / "whole.csv").read_bytes()
    assert read_labels(tmp_path / "parts.csv").tolist() == ["1", None, None, None, "2", "=B", "1"]


@pytest.mark.parametrize("n_gates", [1, 7, 8, 9, 25])
def test_members_are_written_as_ones_and_zeros(tmp_path, monkeypatch, n_gates):
    monkeypatch.setattr(_write_tables, "_BLOCK_LINES", 16)
    members = pd.DataFrame(np.random.default_rng(0).random((40, n_gates)) < 0.5).add_prefix("g")
    _write_tables.write_members(tmp_path / "a.csv", members)
    expected = members.astype(int).to_csv(index=False, header=False, lineterminator="\n")
    assert (tmp_path / "a.csv").read_bytes().partition(b"\n")[2].decode() == expected
