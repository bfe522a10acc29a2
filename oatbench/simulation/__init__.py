"""Phantoms with closed-form signals, and the paper's data sets."""
