"""Starting one of the package's own servers in a fresh interpreter."""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any


def launch(module: str, arguments: str = "", **options: Any) -> Any:
    """Run `serve(arguments)` of `module`, with pipes to and from it. `options` go to Popen."""
    program = (
        f"import sys; sys.path[:] = sys.argv[1:]; from {module} import serve; serve({arguments})"
    )
    paths = [*map(os.path.abspath, sys.path), str(Path(__file__).parents[2])]
    return subprocess.Popen(
        [sys.executable, "-c", program, *paths],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        bufsize=0,
        # In a group of its own, it does not hear the terminal's Ctrl-C.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        **options,
    )
