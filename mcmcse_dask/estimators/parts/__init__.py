"""What the methods are built from: the first pass, batch sizes, the lugsail and windows."""
