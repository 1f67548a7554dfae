"""Whether anybody is watching."""

import sys


def shows_progress(progress: bool | None) -> bool:
    """Whether to show a progress bar: as the option says, or if None, in a terminal or notebook."""
    if progress is not None:
        return progress
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
