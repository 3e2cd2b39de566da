"""Automated gating of cytometry samples by optimal transport."""

__version__ = "0.1.0"
