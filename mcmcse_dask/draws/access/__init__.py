"""Getting at bytes, near or far, and at the chunks of a zarr array among them."""
