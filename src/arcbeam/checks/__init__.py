"""One look at a scan's images, from which every guess and every warning about its data comes."""
