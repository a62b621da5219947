"""The optimizers: an entry for each family, the named presets, and the shared `parts`."""
