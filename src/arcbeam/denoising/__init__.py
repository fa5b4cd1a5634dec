"""Removing noise from a volume, as the scan's own views say is best."""
