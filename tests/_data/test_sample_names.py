import numpy as np
import pytest

from optimalflow_sklearn._data import short_names


@pytest.mark.parametrize(
    ("middles", "expected"),
    [
        (["D101_blood", "D102_spleen"], ["D101_blood", "D102_spleen"]),
        (["donor 11", "donor 21"], ["11", "21"]),
        (["dose_0.15", "dose_0.25"], ["0.15", "0.25"]),
        (["CD4+", "CD4-"], ["CD4+", "CD4-"]),
        (["A", "A_rerun"], ["A", "A_rerun"]),
        (["A", "B", "A"], ["A", "B", "A"]),
    ],
)
def test_long_names_keep_the_words_that_differ(middles, expected):
    names = [f"2024 T cell panel_{middle}_live cells.fcs" for middle in middles]
    short = short_names(names)
    assert short == expected


def test_short_and_lone_names_stay():
    assert short_names(["donor_1.fcs", "donor_2.fcs", 3]) == ["donor_1.fcs", "donor_2.fcs", "3"]
    assert short_names(["a long name of the only sample"]) == ["a long name of the only sample"]
    assert short_names([]) == []


def test_names_stay_distinct_and_are_parts_of_the_full_ones():
    rng = np.random.default_rng(0)
    for _ in range(300):
        middles = {"".join(rng.choice(list("a1_-. "), rng.integers(4))) for _ in range(4)}
        names = [f"the first experiment_{middle}{rng.choice(['', '_end'])}" for middle in middles]
        short = short_names(names)
        assert len(set(short)) == len(set(names))
        assert all(part and part in name for part, name in zip(short, names, strict=True))
