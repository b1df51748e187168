"""The commands and programs that the manual shows, run as they are written there."""

import json
import re
import shlex
import subprocess
import sys
from datetime import date, time, timedelta
from pathlib import Path

import pytest

from aggregator.calendar import from_seconds, market_moment
from aggregator.synthetic import generate_fleet, generate_prices
from jobs import api
from tests.support.fleets import calendar_of
from tests.support.installations import run_command
from tests.support.operations import run_at
from tests.support.smtp import MailServer

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
TODAY = date(2026, 3, 6)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "sh")).splitlines()
    return [shlex.split(line, comments=True) for line in lines]


def write_own_data(folder, today):
    """In the layouts that the tutorial shows."""
    calendar, first = calendar_of(minutes=None), date(2026, 1, 26)
    sessions_header, prices_header = (
        b.splitlines()[0] for b in blocks("docs/how-to/place-your-first-bid.md", "csv")
    )
    log = generate_fleet(4, first, TODAY + timedelta(7), calendar, habit="regular").sessions
    log = log.take(log.plug_out < market_moment(today, time(9)).timestamp())
    lines = [sessions_header]
    for vehicle, *times, kwh, _ in zip(*vars(log).values(), strict=True):
        start, end = (f"{from_seconds(t).astimezone(calendar.timezone):%F %R}" for t in times)
        lines.append(f"van-{vehicle},{start},{end},{kwh:.1f}")
    (folder / "sessions.csv").write_text("\n".join(lines))
    prices = generate_prices(first, TODAY + timedelta(7), calendar)
    rows = zip(prices.start, prices.eur_per_mwh, strict=True)
    rows = [row for row in rows if row[0] < market_moment(today + timedelta(1)).timestamp()]
    lines = [prices_header, *(f"{from_seconds(start):%FT%TZ},{eur:.2f}" for start, eur in rows)]
    (folder / "prices.csv").write_text("\n".join(lines))


def run_python(folder, program):
    (folder / "example.py").write_text(program)
    done = subprocess.run(
        [sys.executable, "example.py"], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_tutorial_leads_from_a_log_to_a_bid_its_mailed_report_and_a_notebook(tmp_path):
    page = "docs/how-to/place-your-first-bid.md"
    shown = [words[1:] for words in commands(page) if words[0] == "aggregator"]
    bid_is_out = shown.index(["export", "nomination"]) + 1

    def follow(steps, today, **environment):
        write_own_data(tmp_path, today)
        morning = market_moment(today, time(9))
        return {
            words[0]: run_at(tmp_path, morning, *words, environment=environment).stdout
            for words in steps
        }

    output = follow(shown[:bid_is_out], TODAY)
    assert "6 new bids and 6 new settlements" in output["backfill"]
    assert "Realised cost" in output["compare"]
    assert (tmp_path / output["report"].splitlines()[-1]).is_file()
    assert output["export"].count("2026-03-07,") == 96
    with MailServer(tmp_path) as mail:
        settings = json.dumps(mail.settings)
        output = follow(shown[bid_is_out:], TODAY + timedelta(2), AGGREGATOR_MAIL=settings)
    assert re.search(r"2026-03-07.* hf", output["settle"])
    assert len(mail.subjects) == 1 and "Sat 7 Mar cost €" in mail.subjects[0]
    assert "perfect_foresight" in run_python(tmp_path, blocks("docs/python.md", "python")[0])


def test_the_example_case_solves_by_command_and_from_python(tmp_path):
    (tmp_path / "case.json").write_text(blocks("docs/method.md", "json")[0])
    solved = json.loads(run_command(tmp_path, "solve", "case.json", "--json").stdout)
    printed = run_python(tmp_path, blocks("docs/python.md", "python")[1]).split()
    assert float(printed[1]) == pytest.approx(solved["objective_eur"])


def test_the_readmes_commands_are_the_demo_and_these_tests():
    """`test_demo.py` runs what the first of them comes down to."""
    targets = [words[1] for words in commands("README.md") if words[0] == "make"]
    planned = subprocess.run(["make", "-n", *targets], cwd=ROOT, capture_output=True, text=True)
    assert re.search(r"bin/aggregator demo\n(.*\n)*.*bin/pytest", planned.stdout), planned.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def named_paths(page):
    return re.findall(
        r"`((?:aggregator|db|jobs|tests|docs|deploy|\.ci)/[\w./-]*)`", page.read_text()
    )


def test_every_path_that_the_manual_names_exists():
    named = {(page.name, path) for page in PAGES for path in named_paths(page)}
    assert not {(page, path) for page, path in named if not (ROOT / path).exists()}


def test_the_architecture_names_every_folder_of_the_two_packages():
    packages = [*ROOT.glob("aggregator/*/__init__.py"), *ROOT.glob("jobs/*/__init__.py")]
    folders = {f"{each.parent.relative_to(ROOT)}/" for each in packages}
    assert folders <= set(named_paths(ROOT / "docs/architecture.md"))


def test_the_python_page_names_all_of_the_interface():
    words = re.findall(r"\w+", (ROOT / "docs/python.md").read_text())
    assert set(api.__all__) <= set(words)
