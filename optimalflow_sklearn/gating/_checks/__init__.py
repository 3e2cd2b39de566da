"""Reasons not to trust the labels of a sample."""
