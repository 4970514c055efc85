"""Key rates over parameters: single points, optimisation, thresholds and sweeps."""
