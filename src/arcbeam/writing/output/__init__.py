"""What all formats share: the volume to export, and the rules for creating an output."""
