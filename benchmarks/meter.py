"""Run a command on Linux, and print the total peak memory of it and its children, in KiB.

A child's peak starts at its parent's, so a large benchmark starts commands through this script.
"""

import resource
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

POLL_SECONDS = 0.2


def watch_children(pid, peaks_kib):
    """Poll a process's children forever, and store their peak memory in `peaks_kib` by id."""
    while True:
        time.sleep(POLL_SECONDS)
        with suppress(OSError, IndexError):
            for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
                status = Path(f"/proc/{child}/status").read_text()
                peaks_kib[child] = int(status.split("VmHWM:")[1].split()[0])


if __name__ == "__main__":
    process, peaks_kib = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL), {}
    threading.Thread(target=watch_children, args=(process.pid, peaks_kib), daemon=True).start()
    status = process.wait()
    print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss + sum(peaks_kib.values()))
    sys.exit(status)
