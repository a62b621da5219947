"""From rows of cells to a fleet's units."""
