"""Fields and drawings that the panels are built from."""
