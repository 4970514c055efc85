"""Sources, channels and detectors, and the Kraus maps of a protocol."""
