"""Write the FMUs into fmus/, as `gridhelm build` does. Takes that command's arguments."""

import sys
from pathlib import Path

from gridhelm_cosim.cli import main

if __name__ == "__main__":
    sys.argv[1:1] = ["build", "--out", str(Path(__file__).parent / "fmus")]
    main()
