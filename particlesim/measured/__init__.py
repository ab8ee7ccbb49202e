"""Read a measured trace; decode it, or fit the model to it."""
