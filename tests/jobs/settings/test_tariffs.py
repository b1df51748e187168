import json
import re
from datetime import UTC, date, datetime
from math import inf

import pytest
from typer.testing import CliRunner

from aggregator.errors import InputError
from aggregator.network.tariffs import EnergyFee, NetworkTariff, PeakCharge, TimedLimit, Window
from db.tables.fleet import Site, Vehicle
from jobs.cli import app
from jobs.initialise import initialise
from jobs.installation import open_installation
from jobs.monitoring import doctor
from jobs.settings import Settings, load_settings
from jobs.settings.listing import as_text, list_settings
from jobs.settings.model_values import settings_json, tariffs_of
from jobs.settings.tariff_doubts import doubted_figures

WHOLE = """
name = "grid"
sites = ["north"]
valid_from = 2026-01-01
fixed_eur_per_month = 30
[[tariffs.energy]]
eur_per_kwh = 0.10
days = "working"
hours = "17:00-19:00"
[[tariffs.peaks]]
eur_per_kw = 6
minutes = 60
top_days = 3
period = "month"
at_least_kw = 5
above_kw = 2
[[tariffs.peaks]]
steps = [[25, 80], [inf, 120]]
months = [11, 12, 1]
[[tariffs.limits]]
limit_kw = 50
hours = "16:00-21:00"
"""
FEE, PEAK = "[[tariffs.energy]]\neur_per_kwh = 0.1\n", "[[tariffs.peaks]]\n"


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "aggregator.toml").write_text(f'zone = "NL"\n[[tariffs]]\n{text}\n', "utf-8")
        return load_settings(tmp_path / "aggregator.toml")

    return load


def test_every_key_reaches_the_mathematics_and_survives_being_stored(load, tmp_path):
    settings = load(WHOLE)
    expected = NetworkTariff(
        *("grid", ("north",), date(2026, 1, 1), 30),
        (EnergyFee(0.1, Window(days="working", minutes=((1020, 1140),))),),
        (
            PeakCharge(6, (), 60, 3, "month", 5, 2),
            PeakCharge(steps=((25, 80), (inf, 120)), window=Window((11, 12, 1))),
        ),
        (TimedLimit(50, Window(minutes=((960, 1260),))),),
    )
    assert tariffs_of(settings).entries == (expected,)
    assert Settings.model_validate_json(settings_json(settings)).tariffs == settings.tariffs
    assert '"eur_per_kw" = 6' in as_text(list_settings(tmp_path / "aggregator.toml", "tariffs"))


def test_without_a_tariff_the_stored_text_does_not_name_them():
    assert "tariffs" not in json.loads(settings_json(Settings(zone="NL")))


@pytest.mark.parametrize(
    ("text", "window"),
    [
        ('hours = "22:00-06:00"', Window(minutes=((1320, 360),))),
        ('hours = ["7-9", "17:30 - 24:00"]', Window(minutes=((420, 540), (1050, 1440)))),
        ('hours = "00:00-24:00"', Window(minutes=((0, 1440),))),
        ('hours = "06.00 to 07.00, 23-0"', Window(minutes=((360, 420), (1380, 0)))),
        ("months = 7", Window((7,))),
        ('months = "Nov-Feb"', Window((11, 12, 1, 2))),
        ('months = ["4-6", "September"]', Window((4, 5, 6, 9))),
        ('days = "non-working"', Window(days="non_working")),
        ('days = "weekends"', Window(weekdays=(5, 6))),
        ('days = ["Mon-Wed", "saturday"]', Window(weekdays=(0, 1, 2, 5))),
    ],
)
def test_a_window_is_read_as_people_write_it(load, text, window):
    settings = load(FEE + text)
    assert tariffs_of(settings).entries[0].energy[0].window == window
    assert Settings.model_validate_json(settings_json(settings)).tariffs == settings.tariffs


def test_steps_may_be_tables_and_the_last_may_be_open(load):
    settings = load(PEAK + "steps = [{up_to_kw = 25, eur = 80}, {eur = 120}]")
    assert tariffs_of(settings).entries[0].peaks[0].steps == ((25, 80), (inf, 120))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FEE + FEE + "hours = '17-25'", "tariffs.energy.hours (tariff 1, entry 2): Write a span"),
        (FEE + "hours = '06:00-21:59'", "on a quarter-hour"),
        (FEE + "hours = '06:00-06:00'", "leave hours out"),
        (FEE + "hours = [17, 19]", 'such as "17:00-19:00"'),
        (FEE + "months = [0, 1]", "tariffs.energy.months (tariff 1, entry 1): Write months"),
        (FEE + "days = 'werkdagen'", 'Write "working", "non_working"'),
        (FEE + "feeder_kw = 9", "Move feeder_kw above the first [table]"),
        (FEE + "sites = ['a']", "Move sites under [[tariffs]]"),
        ("eur_per_kw = 4", "Move eur_per_kw under [[tariffs.peaks]]"),
        ("peaks = 4", "under [[tariffs.peaks]]"),
        ("valid_from = '1.1.2026'", "tariffs.valid_from (tariff 1): Write a day"),
        ("[[tariffs.energy]]\neur_per_mwh = 40", "Did you mean eur_per_kwh?"),
        ("[[tariffs.energy]]\neur_per_kwh = '0,04'", "with a decimal point"),
        (PEAK + "eur_per_kwh = 4", "Did you mean eur_per_kw?"),
        (PEAK, "Set either eur_per_kw or steps"),
        (PEAK + "eur_per_kw = -4", "eur_per_kw (tariff 1, entry 1): Input should be greater"),
        (PEAK + "eur_per_kw = 4\nminutes = 20", "15, 30 or 60"),
        (PEAK + "eur_per_kw = 4\ntop_days = 40", "fewer days than top_days"),
        (PEAK + "eur_per_kw = 4\nminutes = 60\nhours = '7:30-9'", "a multiple of minutes = 60"),
        (PEAK + "steps = [[50, 120], [25, 80]]", "from low to high"),
        (PEAK + "steps = [25, 80]", "(tariff 1, entry 1, step 1): Write each step as"),
        (PEAK + "steps = [[25, 80]]\nabove_kw = 5", "above_kw goes with eur_per_kw"),
        ("sites = 'a'\n[[tariffs]]", "Tariffs 1 and 2 have the same name and valid_from"),
    ],
)
def test_a_wrong_tariff_is_refused_with_the_key_and_the_remedy(load, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(text)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("energy = {eur_per_kwh = 2.2}", "in cents (write 0.022), per MWh (write 0.0022)"),
        ("peaks = {eur_per_kw = 40.4}", "eur_per_kw = 40.4 is high for a month. Is it a year's"),
        ("peaks = {eur_per_kw = 0.08}", "a day's price"),
        ("peaks = {eur_per_kw = 3.5, period = 'year'}", "a month's price"),
        ("peaks = {steps = [[50, 16896], [inf, 24960]]}", "16896 EUR for 50 kW is high"),
        ("fixed_eur_per_month = 4500", "Is it a year's"),
        ("limits = {limit_kw = 50000}", "Is it in W?"),
    ],
)
def test_a_figure_in_another_unit_is_doubted_until_it_is_checked(load, caplog, text, doubt):
    load(f"checked = true\n{text}")
    assert not caplog.text
    load(text)
    assert doubt in caplog.text


def test_a_misspelt_site_is_doubted_by_commands_and_by_doctor(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(doctor, "call_in_child", lambda *_, **__: "")
    config = tmp_path / "aggregator.toml"

    def verdict(sites):
        config.write_text(f'zone = "NL"\n[[tariffs]]\nsites = {sites}')
        checks = doctor.examine(config, lambda: datetime.now(UTC))
        return next((each.verdict, each.text) for each in checks if each.name == "tariffs")

    initialise(config, "NL")
    with open_installation(config) as here, here.database.writing() as session:
        session.add_all([Vehicle(vehicle_id="van", site="north"), Site(site="south")])
    assert verdict(["north", ""]) == ("ok", "1 tariff. None is for south.")
    warning, text = verdict(["North"])
    with open_installation(config):
        assert warning == "warning" and text in caplog.text
    assert "'North'" in text and text.endswith("Did you mean 'north'?")


@pytest.mark.parametrize("country", ["BE", "DE", "DK", "NL", "no"])
def test_each_example_can_be_added_to_a_configuration_and_raises_no_doubt(tmp_path, country):
    example = CliRunner().invoke(app, ["example-tariff", country], catch_exceptions=False).stdout
    (tmp_path / "aggregator.toml").write_text(f'zone = "NL"\n[solver]\nworkers = 1{example}')
    settings = load_settings(tmp_path / "aggregator.toml")
    assert "AN EXAMPLE" in example and tariffs_of(settings).entries[0].energy
    assert doubted_figures(settings) == []
