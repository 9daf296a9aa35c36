"""The risk theory that simulation and the formulas share."""
