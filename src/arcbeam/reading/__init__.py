"""From a path to stored images, and what their files say about them."""
