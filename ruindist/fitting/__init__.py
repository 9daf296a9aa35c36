"""From a file of claims to a study."""
