"""What several test files share."""

import subprocess
import sys


def gridhelm(*arguments, **options):
    """Run the command in a process of its own."""
    command = [sys.executable, "-m", "gridhelm_cosim", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, check=False, **options)
