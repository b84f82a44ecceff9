"""Many geometries or bases, the store that keeps them, and the executors that run them."""
