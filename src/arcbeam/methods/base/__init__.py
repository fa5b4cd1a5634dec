"""What all methods share: the plan, the protocol of a slab source, validation and solves."""
