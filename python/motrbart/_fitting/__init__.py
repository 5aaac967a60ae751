"""A fit, from the encoded table to the calibrated model. `steps.py` has its outline."""
