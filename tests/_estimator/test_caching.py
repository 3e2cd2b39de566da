from collections import Counter
from functools import wraps

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV

from optimalflow_sklearn import OptimalFlowClassifier
from optimalflow_sklearn.gating import _classifier
from optimalflow_sklearn.model_selection import SampleKFold
from optimalflow_sklearn.templates import _meta_clusterer, _summary

pytestmark = pytest.mark.filterwarnings("ignore::optimalflow_sklearn.GatingWarning")


@pytest.fixture
def calls(monkeypatch):
    counts = Counter()

    def spy(owner, name):
        function = getattr(owner, name)

        @wraps(function)
        def counted(*args, **kwargs):
            counts[name] += name != "similarity_distances" or args[1] is None
            return function(*args, **kwargs)

        monkeypatch.setattr(owner, name, counted)

    spy(_summary, "_reduce")
    spy(_meta_clusterer, "similarity_distances")
    spy(_classifier, "fit_checks")
    spy(_classifier, "fit_aligned")
    return counts


def test_a_search_does_each_stage_once(cohort, calls, tmp_path):
    grid = {"method": ["transport", "qda_template"], "reject_below": [None, 0.9]}

    def search(memory):
        model = OptimalFlowClassifier(memory=memory, random_state=0)
        found = GridSearchCV(model, grid, cv=SampleKFold(2), refit=False).fit(cohort.X, cohort.y)
        return found.cv_results_["mean_test_score"]

    scores = search(tmp_path)
    assert calls == {"_reduce": 6, "similarity_distances": 2, "fit_checks": 2, "fit_aligned": 2}
    np.testing.assert_array_equal(scores, search(None))


def test_changed_cells_labels_or_options_are_not_recalled(cohort, calls, tmp_path):
    model = OptimalFlowClassifier(method="qda_template", memory=str(tmp_path))
    model.fit(cohort.X, cohort.y)
    X, y = cohort.X.copy(), cohort.y.copy()
    X.iloc[5, 2] += 1e-9
    y.iloc[-1] = "new"
    assert "new" in model.fit(X, y).classes_
    assert calls["_reduce"] == 6 + 2
    model.set_params(templates__min_cells=3).fit(X, y)
    assert calls["_reduce"] == 8 + 6
