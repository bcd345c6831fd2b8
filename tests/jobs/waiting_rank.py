"""`sosolve WORDS...`, but each rank waits at its first solve until it is asked to stop.

It says so by writing its process number to `waiting-RANK`.
"""

import os
import sys
import time
from pathlib import Path

from sosolve.cli import main
from sosolve.cli.progress import Progress

show = Progress.show


def show_then_wait(self, kind, text):
    show(self, kind, text)
    if (kind, text) == ("begin", "solves") and not self.stop_requested:
        rank = os.environ["SLURM_PROCID"]
        Path(f"draft-{rank}").write_text(str(os.getpid()))
        Path(f"draft-{rank}").rename(f"waiting-{rank}")
        while not self.stop_requested:
            time.sleep(0.02)


if __name__ == "__main__":
    Progress.show = show_then_wait
    sys.exit(main())
