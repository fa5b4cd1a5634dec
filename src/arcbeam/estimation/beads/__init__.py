"""Calibration of a scanner's geometry from a scan of a few steel beads."""
