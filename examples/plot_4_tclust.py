"""
Clustering among stray events
=============================

`~optimalflow_sklearn.TClust` finds clusters without labels, and sets aside the share ``alpha`` of
the cells that fit worst. Without that, stray events take a cluster of their own, and two real
populations have to share one.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from optimalflow_sklearn import TClust
from optimalflow_sklearn.plotting import GatingDisplay, TrimmedLikelihoodDisplay

rng = np.random.default_rng(0)
populations = [rng.normal(centre, 0.3, (600, 2)) for centre in ([1, 1], [2.5, 1], [1, 4])]
strays = rng.uniform(-3, 9, (200, 2))
cells = pd.DataFrame(np.vstack([*populations, strays]), columns=["CD4", "CD8"])

figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, alpha in zip(axes, (0, 0.1), strict=True):
    model = TClust(3, alpha=alpha, restriction_factor=1000, random_state=0).fit(cells)
    names = ["unassigned" if label < 0 else f"cluster {label}" for label in model.labels_]
    GatingDisplay.from_predictions(cells, names, markers=["CD4", "CD8"], ax=ax)
    ax.set_title(f"alpha = {alpha} (simulated)")
plt.show()

# %%
# To choose the settings, take the fewest clusters whose curve the next one no longer clearly
# exceeds, and the least ``alpha`` from which that holds: here 3 clusters, and about 0.1.

model = TClust(n_init=20, random_state=0)
TrimmedLikelihoodDisplay.from_estimator(model, cells, [2, 3, 4], [0, 0.05, 0.1, 0.15])
plt.show()
