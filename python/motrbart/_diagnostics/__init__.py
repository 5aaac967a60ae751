"""Convergence, leave-one-out, ArviZ, and the trees as a frame."""
