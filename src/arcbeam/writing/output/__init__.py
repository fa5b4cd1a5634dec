"""What every format is given, and how its output gets its name."""
