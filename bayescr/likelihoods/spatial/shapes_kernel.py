"""The numbers by which the kernels know the shapes of a curve of detection."""

HALF_NORMAL, EXPONENTIAL, HAZARD_RATE = 0, 1, 2
