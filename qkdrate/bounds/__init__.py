"""The key-rate problem, its reductions, its certificate and the checker of proofs."""
