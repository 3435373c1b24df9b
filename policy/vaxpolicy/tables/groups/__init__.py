"""Tables by group: `layout` finds the grid, `columns` types it, and the rest give it a meaning."""
