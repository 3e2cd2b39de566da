"""Every table and handle is loaded in one way."""

import numpy as np
import pandas as pd
import pytest

from optimalflow_sklearn._data import Cohort, SampleSource


class Tube:
    name = "tube"

    def __init__(self, tree=None):
        self.tree = tree

    def load(self):
        return pd.DataFrame({"CD3": [1.0, 2.0]}), ["T", "B"]

    def load_gates(self, *, all_channels=False):
        return pd.DataFrame({"CD3": [1.0, 2.0], "Time": [0.0, 1.0]}), pd.DataFrame()


def test_steps_wait_for_loading_and_keep_their_order_in_a_cohort():
    handle = SampleSource("tube", Tube()).then(lambda t, _: t + 1).then(lambda t, _: t * 10)
    (source,) = Cohort({"a": handle}).sources()
    table, labels = source.load()
    assert (source.name, table["CD3"].tolist(), labels) == ("a", [20, 30], ["T", "B"])
    assert source.load_original()[0]["CD3"].tolist() == [1, 2]


def test_given_labels_overrule_those_of_a_handle():
    (source,) = Cohort([Tube()], [np.array([0, 1])]).sources()
    assert source.load()[1].tolist() == [0, 1]


@pytest.mark.parametrize("tree", [None, {"gate": None}])
@pytest.mark.parametrize("all_channels", [False, True])
def test_time_is_kept_only_on_request_and_for_gates(tree, all_channels):
    table = SampleSource("tube", Tube(tree)).load(all_channels=all_channels)[0]
    assert ("Time" in table) == (all_channels and tree is not None)
