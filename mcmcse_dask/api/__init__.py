"""The public functions. Each checks its arguments, composes the layers below, and documents."""
