"""Tools for studying a reconstruction: redundancy weights, point spread and image quality."""
