from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from optimalflow_sklearn.datasets import make_cytometries


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and reference figures, kept beside the checkout."""
    path = Path(__file__).resolve().parents[2] / "shared"
    if not (path / "data").is_dir():
        pytest.skip("needs the public data in ../shared")
    return path


@pytest.fixture(scope="session")
def read_cohort(shared):
    """A function from a cohort's folder, and sample names or None for all, to X and y."""

    def read(cohort, names=None):
        folder = shared / "data" / cohort
        names = names or sorted(path.stem for path in folder.glob("*.parquet"))
        tables = {name: pd.read_parquet(folder / f"{name}.parquet") for name in names}
        table = pd.concat(tables, names=["sample", "cell"])
        return table.drop(columns="label").astype(float), table["label"].astype(str)

    return read


@pytest.fixture(scope="session")
def cohort():
    """Six simulated samples to train on, in two groups, and two more to gate."""
    X, y = make_cytometries(8, 800, 5, 4, n_groups=2, random_state=0)
    new = X.index.get_level_values("sample") >= "sample06"
    return SimpleNamespace(X=X[~new], y=y[~new], X_new=X[new], y_new=y[new])
