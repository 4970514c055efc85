"""Named protocols, each with its channel model, parameters and assumptions."""
