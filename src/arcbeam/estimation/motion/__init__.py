"""Motion estimation: the path of a rigid sample that moved during its scan."""
