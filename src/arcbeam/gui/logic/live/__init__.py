"""Progressive display of lazy volumes: what to compute for the screen, and in which order.

A *picture* is the array that a layer displays: part of a plane or of the volume, at some
resolution. It is only for display. A layer's data, scores and exports never come from a picture.
"""
