"""
One label for each cell
=======================

`~optimalflow_sklearn.OptimalFlowClassifier` learns from gated samples and names each cell of a new
one. Here it learns from four simulated donors, and labels a fifth.
"""

import matplotlib.pyplot as plt
from sklearn.pipeline import make_pipeline

from optimalflow_sklearn import OptimalFlowClassifier
from optimalflow_sklearn.datasets import make_blood_study
from optimalflow_sklearn.plotting import FMeasureDisplay, GatingDisplay
from optimalflow_sklearn.preprocessing import Preprocessor

cells, labels, _ = make_blood_study(n_donors=5, n_cells=3000, random_state=0)
new_cells, new_labels = cells.pop("donor05"), labels.pop("donor05")

model = make_pipeline(Preprocessor(), OptimalFlowClassifier(random_state=0)).fit(cells, labels)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
GatingDisplay.from_estimator(model, new_cells, markers=["CD3", "CD19"], ax=left)
GatingDisplay.from_estimator(model, new_cells, markers=["CD4", "CD8"], ax=right)
figure.suptitle("A new donor, model-labelled (simulated)")
plt.show()

# %%
# The simulation knows the fifth donor's own gates, so the labels can be scored. An F-measure of 1
# is full agreement.

FMeasureDisplay.from_estimator(model, new_cells, new_labels)
plt.show()
