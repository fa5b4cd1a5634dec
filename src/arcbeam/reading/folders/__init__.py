"""Deciding which images in a folder are the projections, and in what order.

`inventory` groups the images into series, and `roles` guesses from their names what each is.
`selection` picks the scan, `file_order` sorts its files, and `assembly` opens it with its flat and
dark fields.

Every image is either used or reported as left out. If two interpretations of a folder are
plausible, it is refused with a message that says how to choose each.
"""
