"""The inbox's import in a child process, where a file's name says how it goes wrong."""

import os
import signal
import time

from db.tables.fleet import ChargingSession
from jobs.daemon.inbox import _import
from jobs.inputs import inbox


def fragile_import(settings, now, progress):
    usual = inbox._import

    def import_file(installation, now, version, *others):
        if version.name == "fatal.csv":
            os.kill(os.getpid(), signal.SIGKILL)
        if version.name == "full-disk.csv":
            raise OSError(28, "No space left on device")
        if version.name == "endless.csv":
            with installation.database.writing() as session:
                session.add(ChargingSession(vehicle_id="half imported", plug_in=now))
                session.flush()
                (settings.inbox.folder / ".writing").touch()
                time.sleep(3600)
        return usual(installation, now, version, *others)

    inbox._import = import_file
    return _import(settings, now, progress)
