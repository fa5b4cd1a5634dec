"""What the filter-and-backproject methods share."""
