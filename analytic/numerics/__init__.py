"""Matrix powers, convolution and compiling."""
