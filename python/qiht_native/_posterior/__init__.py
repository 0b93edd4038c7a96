"""What native message passing and its NumPy twin share: all but the iteration."""
