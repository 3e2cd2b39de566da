"""Files that hold several samples: chained data sets, and tables with a sample column."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from optimalflow_sklearn.io import SampleFile, read_cells, read_fcs, write_fcs, write_labels

from ..flowjo_builder import write_events
from .test_fcs import MATRIX, ROWS, SPILL, START, build

SIZE = START + 12
CELLS = pd.DataFrame({"CD3": np.arange(6.0), "CD4": np.arange(6.0) * 2})


def well(n, step=0, **keywords):
    return build({"$NEXTDATA": step, **keywords}, (np.array(ROWS) + n).astype("<u2").tobytes())


def first_values(path, **options):
    return {s.name: s.load()[0].iloc[0, 0] for s in SampleFile(path, **options).split()}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "content",
    [
        well(0, SIZE) + well(1, SIZE) + well(2, SIZE) + well(3),
        well(0, SIZE) + well(1, 2 * SIZE) + well(2, 3 * SIZE) + well(3),
        well(0) + well(1) + b"00000000" + well(2) + b"\0" * 100 + well(3),
    ],
    ids=["chained", "chained from the start", "appended"],
)
def test_each_data_set_is_a_sample(tmp_path, content):
    (path := tmp_path / "p.fcs").write_bytes(content)
    assert first_values(path) == {"p_1": 1, "p_2": 2, "p_3": 3, "p_4": 4}
    for read in (read_fcs, read_cells, lambda path: SampleFile(path).load()[0]):
        with pytest.warns(UserWarning, match="holds 4 data sets"):
            assert_array_equal(read(path), ROWS)


def test_wells_name_the_samples_and_an_empty_or_lost_one_is_reported(tmp_path):
    wells = [well(n, SIZE, **{"$WELLID": f"A{n}", "$TOT": 3 * (n != 1)}) for n in range(4)]
    (path := tmp_path / "p.fcs").write_bytes(b"".join(wells)[: 3 * SIZE + 70])
    with pytest.warns(UserWarning, match="'A1'|After 3 data set.*cut off") as caught:
        assert first_values(path) == {"p_A0": 1, "p_A2": 3}
    assert len(caught) == 2


@pytest.mark.filterwarnings("error")
def test_an_lmd_file_is_one_compensated_sample(tmp_path):
    first = build({"$NEXTDATA": SIZE}, version="2.0")
    (path := tmp_path / "tube.lmd").write_bytes(first + well(1, SPILL=SPILL))
    assert first_values(path) == {"tube": 1}
    write_fcs(tmp_path / "copy.fcs", path)
    for each in (path, tmp_path / "copy.fcs"):
        with pytest.warns(UserWarning, match="already compensated"):
            assert_array_equal(read_fcs(each, compensation=MATRIX), ROWS)
    assert_allclose(read_fcs(path, dataset=1).to_numpy() @ MATRIX, np.add(ROWS, 1), rtol=1e-5)


def save(table, path):
    if path.suffix == ".fcs":
        write_fcs(path, table)
    elif path.suffix == ".h5ad":
        anndata = pytest.importorskip("anndata")
        table = table.set_axis(table.index.astype(str))
        with anndata.settings.override(allow_write_nullable_strings=True):
            anndata.AnnData(table[list(CELLS)], table.drop(columns=list(CELLS))).write_h5ad(path)
    else:
        getattr(table, f"to_{path.suffix[1:]}")(path, index=False)
    return path


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("suffix", ["fcs", "csv", "parquet", "h5ad"])
@pytest.mark.parametrize(("column", "given"), [("SampleID", "auto"), ("Tube", "tube")])
def test_a_sample_column_splits_the_file(tmp_path, suffix, column, given):
    path = save(CELLS.assign(**{column: [7, 2, 7, 7, 2, 9]}), tmp_path / f"all.{suffix}")
    write_labels(tmp_path / "labels.csv", list("abcdef"))
    samples = SampleFile(path, tmp_path / "labels.csv", sample_column=given).split()
    assert [sample.name for sample in samples] == ["all_7", "all_2", "all_9"]
    for sample, rows in zip(samples, [[0, 2, 3], [1, 4], [5]], strict=True):
        cells, labels = sample.load()
        assert_array_equal(cells, CELLS.iloc[rows])
        assert labels.tolist() == ["abcdef"[row] for row in rows]
    with pytest.warns(UserWarning, match=f"3 samples, by its column '{column}'"):
        assert len(SampleFile(path, sample_column=given).load()[0]) == 6
    assert list(first_values(path, sample_column=None)) == ["all"]
    with pytest.raises(ValueError, match="no sample column 'donor'"):
        SampleFile(path, sample_column="donor").split()


def test_names_that_look_like_numbers_and_a_changed_file(tmp_path):
    path = save(CELLS.assign(sample=["12", "12b", "1.2.fcs"] * 2), tmp_path / "a.csv")
    assert first_values(path) == {"a_12": 0, "a_12b": 1, "a_1.2.fcs": 2}
    stale = SampleFile(path).split()[0]
    assert list(first_values(save(CELLS.assign(sample="only"), path))) == ["a"]
    with pytest.raises(ValueError, match="has changed"):
        stale.load()


@pytest.mark.parametrize("decimals", [0, 3])
def test_jittered_codes_are_bands_and_one_band_is_one_sample(tmp_path, decimals):
    codes = np.random.default_rng(0).normal(np.repeat([9e4, 3e4, 6e4], 500), 50).round(decimals)
    table = pd.DataFrame({"CD3": np.arange(1500.0), "SampleID": codes})
    assert first_values(save(table, tmp_path / "a.fcs")) == {"a_1": 0, "a_2": 500, "a_3": 1000}
    with pytest.warns(UserWarning, match="holds 3 samples"):
        read_fcs(tmp_path / "a.fcs")
    with pytest.warns(UserWarning, match="taken as one sample"):
        assert list(first_values(save(table[:500], tmp_path / "b.fcs"))) == ["b"]


def test_a_side_file_covers_every_well_or_is_refused(tmp_path):
    (path := tmp_path / "p.fcs").write_bytes(well(0, SIZE) + well(1))
    write_labels(labels := tmp_path / "labels.csv", list("abcdef"))
    samples = SampleFile(path, labels).split()
    assert ["".join(sample.load()[1]) for sample in samples] == ["abc", "def"]
    write_labels(labels, list("abc"))
    with pytest.raises(ValueError, match="3 labels for 6 cells"):
        samples[1].load()
    assert "".join(samples[1].with_labels(labels).load()[1]) == "abc"


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize(
    "names", [["1.1", "1.10"], ["007", "008"], ["1E2", "10E1"], [10**17 + 1, 10**17 + 2]], ids=str
)
def test_names_that_are_one_number_stay_two_samples(tmp_path, suffix, names):
    path = save(CELLS.assign(sample=names * 3), tmp_path / f"a.{suffix}")
    assert first_values(path) == {f"a_{names[0]}": 0, f"a_{names[1]}": 1}


def test_batches_of_shuffled_samples_are_not_jittered_codes(tmp_path):
    table = pd.DataFrame({"CD3": np.arange(1000.0), "sample": [1, 2] * 250 + [101, 102] * 250})
    expected = {"a_1": 0, "a_2": 1, "a_101": 500, "a_102": 501}
    assert first_values(save(table, tmp_path / "a.fcs")) == expected


def test_jittered_codes_in_a_text_file(tmp_path):
    codes = np.random.default_rng(0).normal(np.repeat([9e4, 3e4], 50), 50)
    rows = (f"{n};{code:.6e}\n".replace(".", ",") for n, code in enumerate(codes))
    (path := tmp_path / "a.csv").write_text("CD3;SampleID\n" + "".join(rows))
    assert first_values(path) == {"a_1": 0, "a_2": 50}


def test_a_sample_is_compensated_before_its_other_channels_are_dropped(tmp_path):
    true = CELLS.set_axis(["CD3", "Width"], axis=1) * 100
    table = pd.DataFrame(true.to_numpy() @ MATRIX, columns=true.columns).assign(sample=[1, 2] * 3)
    write_events(tmp_path / "a.fcs", table, spillover="2,CD3,Width,1,0.2,0.1,1")
    cells = SampleFile(tmp_path / "a.fcs").split()[1].load()[0]
    assert cells.attrs["detectors"] == {"CD3": "CD3"}
    assert_allclose(cells, true[["CD3"]][1::2], rtol=1e-5)


def test_a_misspelt_option_is_named(tmp_path):
    with pytest.raises(TypeError, match="no option 'decimals'"):
        SampleFile(save(CELLS, tmp_path / "a.csv"), decimals=",").split()
