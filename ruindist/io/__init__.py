"""Reading claims, and storing and exporting results."""
