"""A convex solver over symmetric cones that knows nothing of QKD."""
