"""Long work in chunks: processes, clusters, checkpoints and progress."""
