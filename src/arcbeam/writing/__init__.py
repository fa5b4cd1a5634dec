"""Volumes and scans to disk, whole or not at all."""
