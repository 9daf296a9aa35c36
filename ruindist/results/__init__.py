"""The result cube: its variables, and how it is built, read back and printed."""
