"""Joint laws of the claims of several lines, and sequences of dependent claims."""
