"""Whether anybody is watching."""

import sys


def shows_progress(progress: bool | None) -> bool:
    """What the option `progress` means. By default, progress shows in a terminal or a notebook."""
    if progress is not None:
        return progress
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
