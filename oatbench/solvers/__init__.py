"""Penalised least squares on any `Model`."""
