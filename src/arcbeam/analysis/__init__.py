"""Weights, point spread and scores: things to look at and to measure by."""
