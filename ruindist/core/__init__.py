"""What every other part builds on: limits, array types, files, and reading keys and expressions."""
