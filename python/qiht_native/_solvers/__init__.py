"""The public solvers: they check arguments, call the native core, and shape its results."""
