"""Estimates from the projections: the center of rotation, motion, metal, hardening and more."""
