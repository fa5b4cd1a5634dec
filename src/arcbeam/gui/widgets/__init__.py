"""The fields, plots and drawings that the panels are built from."""
