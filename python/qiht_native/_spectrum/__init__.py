"""What message passing needs to know about an operator, computed once and kept with it."""
