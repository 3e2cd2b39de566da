"""Simulated cohorts of gated samples."""

from ._blood import BloodStudy, make_blood_study
from ._cytometries import make_cytometries

__all__ = ["BloodStudy", "make_blood_study", "make_cytometries"]
