"""The paper's methods: cluster a sample, find the nearest template, then label."""

from ._cluster_matching import ClusterMatching
from ._nearest_classifier import NearestClassifier
from ._qda import NearestQDA, TemplateQDA
