"""A sensor's recording: read it, decode it, or fit the model to it."""
