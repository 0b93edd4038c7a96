"""Halves and doubles each tuned constant of the solvers, and reports what that changes."""
