"""The checker of certificates. It imports nothing from the solver."""
