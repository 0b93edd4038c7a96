"""The default step: the paper's rule where it suits the operator, and a preconditioner elsewhere."""
