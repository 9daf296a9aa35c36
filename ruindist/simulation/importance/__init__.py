"""Rare ruin: paths drawn so that it happens, and weighted so that the mean is right."""
