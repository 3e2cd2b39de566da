"""
Which samples are alike?
========================

`~optimalflow_sklearn.CytometryMetaClusterer` measures the distance between every two samples, and
groups them. These twelve samples were simulated in three groups, which it is not told.
"""

import matplotlib.pyplot as plt

from optimalflow_sklearn import CytometryMetaClusterer
from optimalflow_sklearn.datasets import make_cytometries
from optimalflow_sklearn.plotting import MixtureDisplay, SampleDistanceDisplay

X, y = make_cytometries(n_samples=12, n_cells=1000, n_groups=3, random_state=0)
groups = CytometryMetaClusterer(random_state=0).fit(X, y)

SampleDistanceDisplay.from_estimator(groups)
plt.show()

# %%
# Each group gets a template: the average position and shape of each population. Here is the first
# one, over the samples that it was built from.

MixtureDisplay.from_estimator(groups, template=0)
plt.show()
