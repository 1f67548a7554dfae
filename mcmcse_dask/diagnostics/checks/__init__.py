"""A file for each kind of problem. Each check looks only at the parameters not yet explained."""
