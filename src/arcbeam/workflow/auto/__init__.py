"""Automatic setup: settings that are chosen from the data, each with its reason."""
