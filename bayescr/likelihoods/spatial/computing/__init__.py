"""The spatial likelihood as tables, and the compiled kernels that read them."""
