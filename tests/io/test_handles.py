import pickle

import numpy as np
import pandas as pd
import pytest

from optimalflow_sklearn import OptimalFlowClassifier
from optimalflow_sklearn.io import PopulationFiles, SampleFile, write_fcs, write_labels

from ..flowjo_builder import write_events

CELLS = pd.DataFrame({"CD3": [1.0, 2, 3], "CD4": [4.0, 5, 6]})


def test_formats_mix_in_one_training_set(tmp_path):
    anndata = pytest.importorskip("anndata")
    y = np.repeat([1, 2], 100)
    X = pd.DataFrame(np.random.default_rng(0).normal(10 * y, size=(2, 200)).T, columns=["a", "b"])
    X.assign(label=y).to_csv(tmp_path / "a.csv")
    X.assign(Population=y.astype(float)).to_parquet(tmp_path / "b.parquet")
    obs = pd.DataFrame({"cell_type": pd.Categorical(y), "batch": 3}, X.index.astype(str))
    with anndata.settings.override(allow_write_nullable_strings=True):  # for pandas 3
        anndata.AnnData(X.set_axis(obs.index), obs).write_h5ad(tmp_path / "c.h5ad")
    write_fcs(tmp_path / "d.fcs", X, y, np.ones(200))
    handles = [pickle.loads(pickle.dumps(SampleFile(path))) for path in sorted(tmp_path.iterdir())]
    model = OptimalFlowClassifier(random_state=0).fit(handles, None)
    assert model.classes_.tolist() == ["1", "2"]
    assert model.feature_names_in_.tolist() == ["a", "b"]
    assert [list(found) for found in model.predict(handles)] == [list(y.astype(str))] * 4


def test_label_columns_are_never_markers(tmp_path):
    CELLS.assign(Manual=[7, 8, 9], cluster=1, confidence=0.5).to_csv(tmp_path / "a.csv")
    cells, y = SampleFile(tmp_path / "a.csv", "manual").load()
    assert (list(cells), list(y), cells.attrs["source"]) == (list(CELLS), list("789"), "a.csv")
    cells, y = SampleFile(tmp_path / "a.csv", None, text_columns=["Manual"]).load()
    assert (list(cells), y) == (list(CELLS), None)
    with pytest.raises(ValueError, match=r"a\.csv has no label column 'truth'"):
        SampleFile(tmp_path / "a.csv", "truth").load()


def test_side_file(tmp_path):
    write_events(tmp_path / "a.fcs", CELLS)
    handle = SampleFile(tmp_path / "a.fcs", str(tmp_path / "a.csv"))
    write_labels(tmp_path / "a.csv", ["-ve", None, "NA"])
    assert handle.load()[1].tolist() == ["-ve", None, "NA"]
    write_labels(tmp_path / "a.csv", ["B", "T"])
    with pytest.raises(ValueError, match="2 labels for 3 cells"):
        handle.load()


def test_one_file_a_population(tmp_path):
    write_events(tmp_path / "export_B.fcs", CELLS[:1])
    write_events(tmp_path / "export_T.fcs", CELLS[1:][["CD4", "CD3"]].rename(columns=str.lower))
    cells, y = PopulationFiles(tmp_path, prefix="export_").load()
    assert cells.to_dict("list") == CELLS.to_dict("list")
    assert y.tolist() == ["B", "T", "T"]


def test_one_table_a_population(tmp_path):
    for label, cells in {"B": CELLS[:1], "NK": CELLS[:0], "T": CELLS[1:]}.items():
        cells.to_csv(tmp_path / f"{label}.csv", index=False)
    (tmp_path / "notes.txt").write_text("Exported on Monday")
    cells, y = PopulationFiles(tmp_path).load()
    assert (cells.to_dict("list"), y.tolist()) == (CELLS.to_dict("list"), ["B", "T", "T"])


def test_population_without_cells(tmp_path):
    write_events(tmp_path / "B.fcs", CELLS[:0])
    write_events(tmp_path / "T.fcs", CELLS)
    assert PopulationFiles(tmp_path).load()[1].tolist() == ["T"] * 3


@pytest.mark.parametrize(
    ("other", "message"),
    [(CELLS[:2], "of 'B' are also in 'T'"), (CELLS.rename(columns={"CD4": "CD8"}), "CD4.*CD8")],
)
def test_population_files_that_do_not_fit(tmp_path, other, message):
    write_events(tmp_path / "t.fcs", pd.concat([CELLS, CELLS + 9]))
    write_events(tmp_path / "b.fcs", other)
    with pytest.raises(ValueError, match=message):
        PopulationFiles({"T": tmp_path / "t.fcs", "B": tmp_path / "b.fcs"}).load()
