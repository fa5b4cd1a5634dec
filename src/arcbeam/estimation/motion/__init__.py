"""The path of a sample that moved during its scan."""
