"""Which of a folder's images are the projections, and in what order.

One rule: account for every image, and where two readings are plausible, refuse and name both.
"""
