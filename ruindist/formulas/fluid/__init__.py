"""One line with phase-type waits and claims, as a fluid flow."""
