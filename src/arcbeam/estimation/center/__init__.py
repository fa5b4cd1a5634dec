"""The search behind `find_alignment`."""
