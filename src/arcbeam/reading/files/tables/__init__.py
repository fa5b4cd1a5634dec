"""Lists of numbers for each view, as people save them."""
