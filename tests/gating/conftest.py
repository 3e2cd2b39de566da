import numpy as np
import pandas as pd
import pytest

MARKERS = ["CD3", "CD4", "CD8", "CD19"]
CENTRES = {
    "B": [0, 0, 0, 4],
    "NK": [0, 0, 2, 0],
    "T4": [4, 3, 0, 0],
    "T8": [4, 0, 5, 0],
    "tumour": [3, 3, 4, 4],
}


@pytest.fixture(scope="session")
def draw():
    """A function that simulates one sample of round populations with the given sizes."""

    def draw(seed, spread=0.4, **sizes):
        sizes = sizes or {"B": 300, "NK": 300, "T4": 900, "T8": 500}
        y = np.repeat(list(sizes), list(sizes.values()))
        noise = np.random.default_rng(seed).normal(scale=spread, size=(len(y), len(MARKERS)))
        return pd.DataFrame(np.array([CENTRES[name] for name in y]) + noise, columns=MARKERS), y

    return draw


@pytest.fixture(scope="session")
def training(draw):
    X, y = zip(*(draw(seed) for seed in range(4)), strict=True)
    return list(X), list(y)
