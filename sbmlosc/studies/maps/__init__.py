"""Maps of the verdict over two values, or over one and the size."""
