"""What all formats are made of: text, images, folders, and the result of reading them."""
