"""A file's own matrix is found however it is spelled, and applied only to linear values."""

import flowio
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from optimalflow_sklearn._migrations import upgrade_estimator
from optimalflow_sklearn._panel import parse_spillover, table_from_anndata
from optimalflow_sklearn.io import read_cells, read_fcs, write_fcs
from optimalflow_sklearn.preprocessing import Preprocessor

from .test_fcs import FLOATS, MATRIX, ROWS, SPILL, build

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RNG = np.random.default_rng(0)
TRUE = RNG.normal(3000 * RNG.integers(0, 2, (300, 2)), 50)
LINEAR = (TRUE @ MATRIX).astype("<f4")


def fcs(tmp_path, values, **keywords):
    words = FLOATS | {"$TOT": len(values), "SPILL": SPILL} | keywords
    (path := tmp_path / "a.fcs").write_bytes(build(words, values.astype("<f4").tobytes()))
    return path


@pytest.mark.parametrize("values", [np.arcsinh(TRUE / 150), 900 + 700 * np.arcsinh(TRUE / 150)])
def test_transformed_values_stay_as_stored(tmp_path, values):
    path, copy = fcs(tmp_path, values, transformation="custom"), tmp_path / "copy.fcs"
    for source in (path, read_fcs(path)):
        write_fcs(copy, source)
        assert_array_equal(read_fcs(copy), values.astype("f4"))
    with pytest.warns(UserWarning, match="already transformed"):
        assert_array_equal(read_fcs(path, compensation=MATRIX), values.astype("f4"))


def test_the_keyword_alone_proves_nothing_and_the_values_alone_are_reported(tmp_path):
    assert_allclose(read_fcs(fcs(tmp_path, LINEAR, transformation="custom")), TRUE, atol=0.01)
    small = np.arcsinh(LINEAR / 150)
    with pytest.warns(UserWarning, match="left uncompensated.*transformed"):
        assert_array_equal(read_fcs(fcs(tmp_path, small)), small)


@pytest.mark.parametrize(("spill", "expected"), [("1e-06", False), ("1e-04", True)])
def test_a_matrix_near_the_identity_is_none(tmp_path, spill, expected):
    path = fcs(tmp_path, LINEAR, SPILL=f"2,FL1,FL2,1,0,{spill},1")
    assert read_fcs(path).attrs["compensated"] is expected


@pytest.mark.parametrize("style", ["{:.15g}", "{:.4f}"])
def test_decimal_commas(style):
    rng = np.random.default_rng(1)
    for size in (2, 5, 18):
        matrix = rng.random((size, size)) ** 6 * (rng.random((size, size)) < 0.6)
        np.fill_diagonal(matrix, 1)
        matrix[0, 1], matrix[1, 0] = 1.25, -2.5e-7
        numbers = [style.format(value) for value in matrix.ravel()]
        text = ",".join([str(size), *(f"D{n}" for n in range(size)), *numbers]).replace(".", ",")
        assert np.ravel(parse_spillover(text, "It")["values"]).tolist() == list(map(float, numbers))


def test_decimal_commas_with_two_readings_are_refused():
    with pytest.raises(ValueError, match="one square matrix"):
        parse_spillover("2,A,B,1,1,1,1,1", "It")  # 1.1 and 1, or 1 and 1.1


@pytest.mark.parametrize("spill", ["2,FL1,FL2,1,0,2,0,1,1", "2,1,2,100,20,10,100"])
def test_a_copy_has_a_standard_matrix(tmp_path, spill):
    write_fcs(tmp_path / "copy.fcs", fcs(tmp_path, LINEAR, SPILL=spill))
    assert flowio.FlowData(tmp_path / "copy.fcs").text["spillover"] == "2,FL1,FL2,1.0,0.2,0.1,1.0"


def test_no_matrix_is_written_for_channels_that_are_gone(tmp_path):
    table = read_fcs(fcs(tmp_path, np.array(ROWS)), compensation=False)
    with pytest.warns(UserWarning, match="without a spillover matrix"):
        write_fcs(tmp_path / "copy.fcs", table[["FL1"]])
    assert "spillover" not in flowio.FlowData(tmp_path / "copy.fcs").text


def test_a_nan_is_blamed_on_the_channel_that_stored_it(tmp_path):
    values = LINEAR.copy()
    values[5, 1] = np.inf
    with pytest.warns(UserWarning, match="NaN or infinity in 'FL2'. "):
        table = read_fcs(fcs(tmp_path, values))
    assert table.loc[5].isna().all()
    assert_allclose(table.drop(index=5), np.delete(TRUE, 5, 0), atol=0.01)


@pytest.mark.parametrize("names", [["FL1", "FL2"], ["CD3", "CD19"]])
@pytest.mark.parametrize("state", ["raw", "compensated", "transformed"])
def test_anndata_as_readfcs_and_pytometry_leave_it(tmp_path, names, state):
    anndata = pytest.importorskip("anndata")
    expected = np.arcsinh(TRUE / 150) if state == "transformed" else TRUE
    data = anndata.AnnData(
        LINEAR if state == "raw" else expected,
        pd.DataFrame({"sample": ["b", "a"] * 150}, [str(n) for n in range(300)]),
        pd.DataFrame({"channel": ["FL1", "FL2"]}, ["CD3", "CD19"]),
        {"meta": {"spill": pd.DataFrame(MATRIX, names, names)}},
        layers={"original": LINEAR} if state == "compensated" else None,
    )
    with anndata.settings.override(allow_write_nullable_strings=True):
        data.write_h5ad(tmp_path / "a.h5ad")
    from_file, in_memory = (
        read_cells(tmp_path / "a.h5ad", sample_column=None),
        table_from_anndata(data),
    )
    for table in (from_file, in_memory):
        assert_allclose(table[["CD3", "CD19"]], expected, atol=0.01)
        assert table.attrs["detectors"] == {"CD3": "FL1", "CD19": "FL2"}
    assert in_memory.index.unique("sample").tolist() == ["b", "a"]
    assert_array_equal(data.X, LINEAR if state == "raw" else expected)


@pytest.mark.parametrize("whole", [1, 100])
def test_rows_named_by_dye_are_matched_to_their_detectors(tmp_path, whole):
    given = pd.DataFrame(MATRIX * whole, ["FITC", "PE"], ["FL1", "FL2"])[::-1]
    given.to_csv(tmp_path / "matrix.csv")
    for matrix in (given, tmp_path / "matrix.csv"):
        assert_allclose(read_fcs(fcs(tmp_path, LINEAR), compensation=matrix), TRUE, atol=0.01)


def test_a_matrix_as_flowjo_exports_and_a_spreadsheet_saves_it(tmp_path):
    path = fcs(tmp_path, LINEAR, SPILL=None, **{"$P1N": "B530//30-A"})
    text = "sep=;\n;B530_30-A :: CD3;FL2;\nB530_30-A :: CD3;1;0,2;\nFL2;0,1;1;\n"
    (tmp_path / "matrix.csv").write_text(text)
    assert_allclose(read_fcs(path, compensation=tmp_path / "matrix.csv"), TRUE, atol=0.01)


@pytest.mark.parametrize("matrix", [MATRIX - np.eye(2), MATRIX[::-1], np.linalg.inv(MATRIX)])
def test_a_matrix_that_is_not_spillover_is_reported(tmp_path, matrix):
    with pytest.warns(UserWarning, match="diagonal is not 1 for 'FL1', 'FL2'"):
        read_fcs(fcs(tmp_path, LINEAR), compensation=matrix)


def test_a_matrix_given_for_a_table_is_not_ignored_without_a_word(tmp_path):
    pd.DataFrame(LINEAR, columns=["FL1", "FL2"]).to_parquet(path := tmp_path / "a.parquet")
    with pytest.warns(UserWarning, match="not applied.*Preprocessor"):
        assert_array_equal(read_cells(path, compensation=MATRIX), LINEAR)


def test_a_model_of_format_1_knows_its_unmixed_and_lmd_files_again(tmp_path):
    def of_format_1(table, compensated):
        model = Preprocessor().fit(table)
        model.compensated_ = compensated
        upgrade_estimator(model, 1)
        return model

    unmixed = read_fcs(fcs(tmp_path, LINEAR, SPILL="2,FL1,FL2,1,0,1e-06,1"))
    of_format_1(unmixed, True).transform(unmixed)
    (tmp_path / "a.lmd").write_bytes(build(version="2.0") + build())
    lmd = read_fcs(tmp_path / "a.lmd")
    of_format_1(lmd, False).transform(lmd)
    with pytest.warns(UserWarning, match="not compensated, unlike"):
        of_format_1(unmixed, True).transform(read_fcs(fcs(tmp_path, LINEAR, SPILL=None)))
