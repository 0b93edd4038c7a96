"""A call's checked arguments, in chunks and in the units of the core."""
