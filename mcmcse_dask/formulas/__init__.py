"""The mathematics that estimators share, in plain NumPy: arrays in, arrays out."""
