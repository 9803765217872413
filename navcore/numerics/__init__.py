"""What kernels are built from: their compilation and cache, stack arrays, vectors and trigonometry."""
