"""Figures of samples, templates and scores, as scikit-learn displays."""
