"""The iterative solver, which `sart`, `arc-completed` and several estimates use."""
