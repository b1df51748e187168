"""With this folder on PYTHONPATH, a process and its children take their time from a file."""

import os
import threading
import time
from pathlib import Path

import time_machine


def follow(path, traveller, shown):
    while True:
        time.sleep(0.02)
        if (written := path.read_text()) and written != shown:
            traveller.move_to(float(shown := written))


_path = Path(os.environ["CLOCK_FILE"])
_traveller = time_machine.travel(float(_shown := _path.read_text())).start()
threading.Thread(target=follow, args=(_path, _traveller, _shown), daemon=True).start()
