"""
A new donor's own gates
=======================

`~optimalflow_sklearn.GateTreeClassifier` learns a whole gating strategy and draws it on a new
sample. Here it learns from six simulated donors, whose gates show faintly behind those of a
seventh. Each gate is named with its percent of the parent.
"""

import matplotlib.pyplot as plt

from optimalflow_sklearn import GateTreeClassifier
from optimalflow_sklearn.datasets import make_blood_study
from optimalflow_sklearn.plotting import GateTreeDisplay

cells, _, trees = make_blood_study(n_donors=7, n_cells=10_000, random_state=0)
new_cells, own_gates = cells.pop("donor07"), trees.pop("donor07")

model = GateTreeClassifier(random_state=0).fit(cells, trees)
result = model.gate({"donor07": new_cells})["donor07"]

display = GateTreeDisplay.from_tree(result.tree, new_cells, training=trees.values())
display.figure_.suptitle("A new donor, gated by the model (simulated data)")
plt.show()

# %%
# The model says what it learnt. The simulation knows the seventh donor's own gates, so the result
# can be scored too: 1 is full agreement.

print(*model.explain(), sep="\n")
print(f"F-measure: {model.score(new_cells, own_gates):.3f}")
