"""Invented prices in the layouts that exchanges and grid operators publish."""

import json

import pytest

from aggregator.errors import InputError
from db.market.prices import read_early_prices, read_imbalance
from tests.support.inputs import ALWAYS, Desk, workbook
from tests.support.shared import SHARED, needs_shared

# Every download below has these two prices for its zone, from 00:00 CET on 14 January 2025.
HOURS = [("2025-01-13 23:00", 60, 30.5), ("2025-01-14 00:00", 60, -4)]
UTC = "2025-01-13T23:00:00Z", "2025-01-14T00:00:00Z", "2025-01-14T01:00:00Z"
EPOCH = 1_736_809_200
SMARD = ";".join(
    f"{name} [€/MWh] Berechnete Auflösungen"
    for name in (
        "∅ Anrainer DE/LU",
        "DE/AT/LU",
        "Deutschland/Luxemburg",
        "Dänemark 1",
        "Dänemark 2",
    )
)
NORD_POOL = {
    "deliveryDateCET": "2025-01-14",
    "market": "DayAhead",
    "deliveryAreas": ["SE3", "SE4"],
    "multiAreaEntries": [
        {"deliveryStart": start, "deliveryEnd": end, "entryPerArea": {"SE3": 9, "SE4": price}}
        for start, end, price in zip(UTC, UTC[1:], (30.5, -4), strict=False)
    ],
    "currency": "EUR",
    "areaAverages": [{"areaCode": "SE4", "price": 13.25}],
}
ENERGY_CHARTS = (
    "Datum (MEZ),Last,Day Ahead Auktion EXAA (DE-LU),Day Ahead Auktion (DE-LU),"
    '"Intraday kontinuierlich, Durchschnittspreis (DE-LU)"\n'
    ',Leistung (MW),"Preis (EUR/MWh, EUR/tCO2)","Preis (EUR/MWh, EUR/tCO2)",Preis (EUR/MWh)\n'
    "2025-01-14T00:00+01:00,50000,28,30.5,9\n2025-01-14T01:00+01:00,50000,-1,-4,9\n"
)
ELSPOT = (
    "Elspot Prices in EUR/MWh;;;;\n;Hours;SYS;FI;Oslo\n"
    "14-01-2025;00 - 01;9;30,5;9\n14-01-2025;01 - 02;9;-4;9\n"
)
ENERGINET = (
    "TimeUTC;TimeDK;PriceArea;SatisfiedDemand;ImbalancePriceEUR;ImbalancePriceDKK;SpotPriceEUR\n"
    "2025-01-13 23:00:00;2025-01-14 00:00:00;DK2;-135,000000;30,500000;227,500000;50,000000\n"
    "2025-01-13 23:15:00;2025-01-14 00:15:00;DK2;20,000000;-4,000000;-29,800000;50,000000\n"
)
DAY_AHEAD = {
    "SMARD": (
        "DE_LU",
        f"Datum von;Datum bis;{SMARD}\n14.01.2025 00:00;14.01.2025 01:00;9,00;-;30,50;9,00;9,00\n"
        "14.01.2025 01:00;14.01.2025 02:00;9,00;-;-4,00;9,00;9,00\n",
    ),
    "SMARD, a neighbour in an older layout": (
        "DK_2",
        f"Datum;Anfang;Ende;{SMARD}\n14.01.2025;00:00;01:00;9;-;9;9;30,5\n"
        "14.01.2025;01:00;02:00;9;-;9;9;-4\n",
    ),
    "SMARD in English": (
        "IT_NORD",
        "Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions;"
        "Northern Italy [€/MWh] Original resolutions\n"
        "Jan 14, 2025 12:00 AM;Jan 14, 2025 1:00 AM;1,009.00;30.50\n"
        "Jan 14, 2025 1:00 AM;Jan 14, 2025 2:00 AM;9.00;-4.00\n",
    ),
    "SMARD's JSON": (
        "DE_LU",
        {
            "meta_data": {"version": 1},
            "series": [[EPOCH * 1000, 30.5], [(EPOCH + 3600) * 1000, -4]],
        },
    ),
    "Energy-Charts": ("DE_LU", ENERGY_CHARTS),
    "Energy-Charts beside quarter-hours": (
        "NL",
        "Date (GMT+1),Solar,Day Ahead Auction (NL)\n,Power (MW),Price (EUR/MWh)\n"
        + "".join(
            f"2025-01-14T0{hour}:{minute:02}+01:00,0,{'' if minute else price}\n"
            for hour, price in enumerate((30.5, -4))
            for minute in (0, 15, 30, 45)
        ),
    ),
    "Energy-Charts' JSON": (
        "FR",
        {"unix_seconds": [EPOCH, EPOCH + 3600], "price": [30.5, -4], "unit": "EUR / MWh"},
    ),
    "Energi Data Service": (
        "DK_1",
        "HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR\n"
        "2025-01-14 00:00;2025-01-14 01:00;DK1;-29,840000;-4,000000\n"
        "2025-01-14 00:00;2025-01-14 01:00;SYSTEM;67,140000;9,000000\n"
        "2025-01-13 23:00;2025-01-14 00:00;DK1;227,530000;30,500000\n",
    ),
    "Energi Data Service's JSON": (
        "DE_LU",
        {
            "dataset": "DayAheadPrices",
            "records": [
                {
                    "TimeUTC": at[:-1],
                    "PriceArea": "DE",
                    "DayAheadPriceDKK": 9,
                    "DayAheadPriceEUR": p,
                }
                for at, p in zip(UTC, (30.5, -4), strict=False)
            ],
        },
    ),
    "Nord Pool": (
        "FI",
        "Delivery Start (CET);Delivery End (CET);EE Price (EUR);FI Price (EUR)\n"
        "14.01.2025 00:00:00;14.01.2025 01:00:00;9;30.5\n"
        "14.01.2025 01:00:00;14.01.2025 02:00:00;9;-4\n",
    ),
    "Nord Pool's workbook": (
        "DE_LU",
        workbook(
            [
                ["Delivery Start (CET)", "Delivery End (CET)", "AT", "GER"],
                [None, None, "Price (EUR)", "Price (EUR)"],
                ["14.01.2025 00:00:00", "14.01.2025 01:00:00", 9, 30.5],
                ["14.01.2025 01:00:00", "14.01.2025 02:00:00", 9, -4],
            ]
        ),
    ),
    "Nord Pool's JSON": ("SE_4", NORD_POOL),
    "Nord Pool's yearly file": ("FI", ELSPOT),
    "aWATTar": (
        "AT",
        {
            "data": [
                {"start_timestamp": at * 1000, "marketprice": price, "unit": "Eur/MWh"}
                for at, price in ((EPOCH, 30.5), (EPOCH + 3600, -4))
            ]
        },
    ),
    "numbered hours": ("NL", "Date,Hour,Price\n2025-01-14,1,30.5\n2025-01-14,2,-4\n"),
}
# With the long and the short price of two quarter-hours.
ONE_PRICE, TWO_PRICES = [(30.5, 30.5), (-4, -4)], [(30.5, 80), (-4, -4)]
IMBALANCE = {
    "Energinet": ("DK_2", ENERGINET, ONE_PRICE),
    "TenneT": (
        "NL",
        "Timeinterval Start Loc;Timeinterval End Loc;Isp;Currency Unit Name;Price Measurement Unit "
        "Name;Price Dispatch Up;Price Dispatch Down;Price Shortage;Price Surplus;Regulation State\n"
        "2025-01-14T00:00:00;2025-01-14T00:15:00;1;EUR;MWh;80;30.5;80;30.5;2\n"
        "2025-01-14T00:15:00;2025-01-14T00:30:00;2;EUR;MWh;;-4;-4;-4;-1\n",
        TWO_PRICES,
    ),
    "TenneT's JSON": (
        "NL",
        '{"Response": {"TimeSeries": [{"currency_Unit_name": "EUR", "Period": {"Points": ['
        '{"timeInterval_start": "2025-01-14T00:00", "shortage": "80", "surplus": "30.5"},'
        '{"timeInterval_start": "2025-01-14T00:15", "shortage": "-4", "surplus": "-4"}]}}]}}',
        TWO_PRICES,
    ),
    "TenneT's older export": (
        "NL",
        "Date,PTE,period_from,period_until,upward_dispatch,take_from_system,feed_into_system\n"
        "01/14/2025,1,00:00,00:15,80,80,30.5\n01/14/2025,2,00:15,00:30,,-4,-4\n",
        TWO_PRICES,
    ),
    "Elia": (
        "BE",
        "Datetime;Resolution code;Quality status;System imbalance;Marginal incremental price;"
        "Imbalance Price\n2025-01-14T00:15:00+01:00;PT15M;NotValidated;12.5;99.0;-4.0\n"
        "2025-01-14T00:00:00+01:00;PT15M;Validated;-80.1;99.0;30.5\n",
        ONE_PRICE,
    ),
    "Elia's older JSON": (
        "BE",
        [
            {"datetime": at, "positiveimbalanceprice": long, "negativeimbalanceprice": short}
            for at, long, short in ((UTC[0], 30.5, 80), ("2025-01-13T23:15:00Z", -4, -4))
        ],
        TWO_PRICES,
    ),
    "reBAP": (
        "DE_LU",
        "Datum;Zeitzone;von;bis;Datenkategorie;Einheit;reBAP unterdeckt;reBAP ueberdeckt\n"
        "13.01.2025;UTC;23:00;23:15;reBAP;EUR/MWh;80,00;30,50\n"
        "13.01.2025;UTC;23:15;23:30;reBAP;EUR/MWh;-4,00;-4,00\n",
        TWO_PRICES,
    ),
}
REFUSED = {
    "zone 'DE_LU'.*zone is ES": ("ES", DAY_AHEAD["SMARD in English"][1]),
    "zone 'SE_3'": ("NO_1", NORD_POOL),
    "currency is 'SEK'": ("SE_4", NORD_POOL | {"currency": "SEK"}),
    "Its currency is 'NOK'": ("NO_1", ELSPOT.replace("EUR", "NOK")),
    "holds no day-ahead": ("DE_LU", f"Datum,Intraday Auktion\n,Preis (EUR/MWh)\n{UTC[0]},3\n"),
    "intraday": ("SE_4", NORD_POOL | {"market": "SIDC_IntradayAuction1"}),
    "DKK": ("DK_1", "HourUTC;PriceArea;SpotPriceDKK\n2025-01-14 00:00;DK1;227,53\n"),
    "currency is 'NOK'": ("NO_1", {"unix_seconds": [EPOCH], "price": [1], "unit": "NOK/MWh"}),
    "import early-prices": ("AT", f"time,EXAA price\n{UTC[0]},30\n"),
    "imbalance_eur_per_mwh=NAME": ("NL", f"time,Regulating price,Retail price\n{UTC[0]},1,2\n"),
    "15, 30 or 60": ("NL", "from,to,price\n14.01.2025 00:00,15.01.2025 00:00,30\n"),
}


def load(database, folder, zone, content, kind="prices", **options):
    desk = Desk(database, folder, zone=zone)
    content = json.dumps(content) if isinstance(content, dict | list) else content
    return desk, desk.load(kind, content, **options)


@pytest.mark.parametrize("kind", ["prices", None])
@pytest.mark.parametrize("source", DAY_AHEAD)
def test_a_download_gives_the_zones_own_price_in_euros(database, tmp_path, source, kind):
    desk, result = load(database, tmp_path, *DAY_AHEAD[source], kind)
    assert (desk.prices(), desk.imbalance(), result.rejected) == (HOURS, [], 0)


@pytest.mark.parametrize("source", IMBALANCE)
def test_imbalance_prices_are_not_taken_for_day_ahead_prices(database, tmp_path, source):
    zone, content, (first, second) = IMBALANCE[source]
    desk, _ = load(database, tmp_path, zone, content, None)
    assert desk.imbalance() == [("2025-01-13 23:00", *first), ("2025-01-13 23:15", *second)]
    assert desk.prices() == []
    with database.reading() as session:
        provisional = read_imbalance(session, *ALWAYS, final=False).long
    assert provisional.eur_per_mwh.tolist() == ([-4] if source == "Elia" else [])


@pytest.mark.parametrize("cause", REFUSED)
def test_what_is_not_the_zones_price_is_refused(database, tmp_path, cause):
    with pytest.raises(InputError, match=cause):
        load(database, tmp_path, *REFUSED[cause])


def test_a_file_with_both_markets_offers_the_other_and_never_confuses_them(database, tmp_path):
    desk, result = load(database, tmp_path, "DK_2", ENERGINET)
    assert "--column eur_per_mwh=SpotPriceEUR" in result.notes[0]
    with pytest.raises(InputError, match="--column imbalance_eur_per_mwh=ImbalancePriceEUR"):
        desk.load("prices", ENERGINET, columns={"eur_per_mwh": "ImbalancePriceEUR"})
    desk.load("prices", ENERGINET, columns={"eur_per_mwh": "SpotPriceEUR"})
    assert [price for *_, price in desk.prices()] == [50, 50]


WEB_EXPORT = '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)"\n' + "".join(
    f'"14/01/2025 0{hour}:00:00 - 14/01/2025 0{hour + 1}:00:00","BZN|DE-LU","Sequence {n}","{p}"\n'
    for hour, n, p in ((0, 1, 9), (0, 2, 28), (1, 1, 9), (1, 2, -1))
)


@pytest.mark.parametrize("content", [ENERGY_CHARTS, WEB_EXPORT], ids=["column", "sequence"])
def test_early_prices_are_exaas_whatever_the_zone(database, tmp_path, content):
    desk, _ = load(database, tmp_path, "NL", content, "early-prices")
    with database.reading() as session:
        assert read_early_prices(session, *ALWAYS).eur_per_mwh.tolist() == [28, -1]
    assert desk.prices() == []


@needs_shared
@pytest.mark.parametrize(
    ("name", "zone", "first", "rows", "mean"),
    [
        ("nordpool-nested.json", "SE_4", "2025-07-13 22:00", 3, 40),
        ("awattar-values-as-header.json", "DE_LU", "2025-07-13 22:00", 3, 40),
        ("smard-truncated-header.csv", "DE_LU", "2025-01-13 23:00", 3, 40),
        ("imbalance-stored-as-day-ahead.csv", "DK_2", "2025-01-14 00:00", 3, 120),
        ("zeros-in-repeated-hour.xml", "BE", "2025-10-25 22:00", 100, 58.6),
    ],
)
def test_files_that_were_misread(database, tmp_path, name, zone, first, rows, mean):
    desk, result = load(database, tmp_path, zone, (SHARED / "faults" / name).read_bytes())
    stored, other = desk.prices(), desk.imbalance()
    if "imbalance" in name:
        stored, other = other, stored
    assert (stored[0][0], len(stored), other) == (first, rows, [])
    assert sum(row[2] for row in stored) / rows == pytest.approx(mean)
    assert ["4 zeros" in note for note in result.notes] == [True] * ("zeros" in name)
