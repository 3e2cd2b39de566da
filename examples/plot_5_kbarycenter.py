"""
Matching populations across samples
===================================

`~optimalflow_sklearn.KBarycenter` clusters whole populations by their position and shape. Here it
gets the four populations of each of ten simulated samples, without their names, and finds which
belong together. Each thick ellipse is a barycenter: the average of the thin ones around it.
"""

import matplotlib.pyplot as plt
import numpy as np

from optimalflow_sklearn import KBarycenter, Mixture
from optimalflow_sklearn.datasets import make_cytometries
from optimalflow_sklearn.plotting import MixtureDisplay

X, y = make_cytometries(
    10, 1000, 2, 4, n_groups=1, rare_fraction=0.1, debris_fraction=0, disease=False, random_state=0
)
samples = [Mixture.from_cells(X.loc[name], y.loc[name]) for name in X.index.unique("sample")]

# One row a population: its mean, above its covariance.
gaussians = [np.hstack([each.means[:, None], each.covariances]) for each in samples]
model = KBarycenter(4, alpha=0, random_state=0).fit(np.concatenate(gaussians))

names = np.array(["A", "B", "C", "D"])
barycenters = Mixture(model.weights_, model.means_, model.covariances_, names)
matched = [
    Mixture(each.weights, each.means, each.covariances, names[model.predict(rows)])
    for each, rows in zip(samples, gaussians, strict=True)
]
MixtureDisplay(barycenters, members=matched, marker_names=list(X)).plot()
plt.show()
