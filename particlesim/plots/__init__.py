"""Tables and arrays in, Matplotlib figures out."""
