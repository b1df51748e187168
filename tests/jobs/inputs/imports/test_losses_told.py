"""An import that loses much of a file."""

import pytest

from aggregator.errors import InputError
from tests.support.commands_in_process import command
from tests.support.inputs import HEADER


def file(desk, sound, faulty):
    ends = ["06:00"] * sound + ["01:00"] * faulty
    rows = (f"v{n},2024-03-04T02:00Z,2024-03-04T{end}Z,{n + 1}\n" for n, end in enumerate(ends))
    return desk.file(HEADER + "".join(rows))


def test_a_large_loss_stops_the_import_until_it_is_accepted(any_desk):
    path = file(any_desk, 30, 20)
    loss = f"{path} loses 20 of its 50 rows (40%). "
    with pytest.raises(InputError, match="may be misread too") as refusal:
        command(any_desk, "import", "sessions", path)
    assert str(refusal.value).startswith(loss) and "--partial" not in str(refusal.value)
    assert command(any_desk, "import", "sessions", path, "--dry-run").startswith(loss)
    assert (any_desk.sessions(), any_desk.rejects()) == ([], {})
    assert command(any_desk, "import", "sessions", path, "--partial").startswith(loss)
    assert "30 unchanged" in command(any_desk, "import", "sessions", path)


def test_partial_is_advised_where_the_rejected_rows_only_lack_a_cell(desk):
    rows = (f"v{n},2024-03-04T02:00Z,2024-03-04T06:00Z,{n % 2 or ''}\n" for n in range(50))
    with pytest.raises(InputError, match="give --partial"):
        desk.load("sessions", HEADER + "".join(rows))


@pytest.mark.parametrize(("sound", "faulty", "told"), [(3, 2, True), (75, 25, True), (9, 1, False)])
def test_a_lesser_loss_is_stored(desk, sound, faulty, told):
    printed = command(desk, "import", "sessions", file(desk, sound, faulty))
    assert (" loses " in printed.splitlines()[0], len(desk.sessions())) == (told, sound)
