"""The default step: the paper's rule where it suits the operator, or else a preconditioner."""
