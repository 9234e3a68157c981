"""Run a command on Linux, and print the sum of its own and its children's peak memory, in KiB.

A child's peak starts at its parent's, so this small process stands between the two.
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
