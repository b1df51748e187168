"""The columns of a charging log, and what others call them."""

from jobs.inputs.readers.cells.ids import ID_WORDS, SITE, VEHICLE_ID
from jobs.inputs.readers.kinds.systems import evcc_columns, system_columns
from jobs.inputs.readers.tables.columns import Column
from jobs.inputs.readers.tables.layout import Layout
from jobs.inputs.readers.text.units import KWH, MINUTES
from jobs.inputs.readers.times.durations import UNIT_WORDS

_IN = "plugin pluggedin connect connected connection arrival arrive arrived"
_OUT = "plugout pluggedout unplug unplugged disconnect disconnected disconnection departure"
_START = (
    "start started starts begin beginn startzeit starttijd starttid debut demarrage inicio inizio"
)
_END = "end ended ends stop stopped finish finished ende endzeit eind einde eindtijd slut slutt fin"
_NOT_THE_STAY = (
    "reservation reserved booking idle parking tariff billing invoice period report contract "
    "meter odometer requested expected estimated planned scheduled target"
)
_NOT_THE_ENERGY = (
    "cost costs price fee rate tariff amount eur per requested request needed remaining target "
    "solar pv green soc battery capacity max min avg average mean peak offpeak meter reading "
    "register cumulative lifetime saved savings loss discharge discharged export exported id "
    f"{_START} {_END}"
)
_DURATION_WORDS = f"{UNIT_WORDS} hh mm ss in total"


def _advice(missing: list[str]) -> str:
    if missing != ["vehicle_id"]:
        return ""
    return (
        "A log that names no vehicle or charger cannot be learned from: bids rest on when each "
        "one comes back and how much it takes. Export it again with the vehicle, card or "
        "charger of each session. If a column names the vehicle or card after all, give --column "
        "vehicle_id=NAME, and if one names the charger, --column charger=NAME. "
        "If all sessions are of one charger, name it with --charger NAME."
    )


SESSIONS = Layout(
    "sessions",
    (
        VEHICLE_ID,
        Column(
            "plug_in",
            "plugin plugintime pluggedin startplugin connectiontime connecttime connected "
            "connectedat carconnected arrival arrivaltime startdatetime starttimestamp starttime "
            "start started startedat sessionstart transactionstart begin from startzeit beginn "
            "starttijd debut inicio inizio starttid",
            is_time=True,
            words=f"{_IN}, {_START}",
            never=f"{_OUT} {_END} {_NOT_THE_STAY}",
            last_resort="chargestart chargingstart startcharge startcharging created",
        ),
        Column(
            "plug_out",
            "plugout plugouttime pluggedout unplugged endplugout disconnectiontime disconnecttime "
            "disconnected disconnectedat cardisconnected departure departuretime enddatetime "
            "endtimestamp stoptimestamp endtime stoptime end stop ended endedat stoppedat "
            "sessionend transactionend transactionstop to until endzeit ende eindtijd einde "
            "fin fine sluttid slutt finished finish",
            is_time=True,
            words=f"{_OUT}, {_END}",
            never=f"{_START} {_NOT_THE_STAY}",
            last_resort="chargeend chargingend chargestop chargingstop endcharge endcharging",
        ),
        Column(
            "plug_in_date",
            "plugindate startdate arrivaldate connectiondate startdatum date datum day",
            words=f"{_IN} {_START}, date datum dato fecha",
            never=f"{_OUT} {_END} {_NOT_THE_STAY}",
        ),
        Column(
            "plug_out_date",
            "plugoutdate enddate stopdate departuredate disconnectiondate enddatum einddatum",
            words=f"{_OUT} {_END}",
            never=f"{_START} {_NOT_THE_STAY}",
        ),
        Column("plug_in_zone", "starttimezone", is_spare=True),
        Column("plug_out_zone", "endtimezone stoptimezone", is_spare=True),
        Column(
            "duration",
            "pluginduration connectionduration connectedduration connectedtime connectiontime "
            "connecttime timeconnected sessionduration sessiontime sessionlength stay duration "
            "dauer duur duree duracion durata varighet varaktighet",
            MINUTES,
            padding=_DURATION_WORDS,
            is_duration=True,
            is_spare=True,
        ),
        Column(
            "charging_time",
            "chargingtime chargetime chargingduration chargeduration ladedauer ladezeit laadtijd",
            MINUTES,
            padding=_DURATION_WORDS,
            is_duration=True,
            is_spare=True,
        ),
        Column(
            "meter_start",
            "meterstart startmeter startvalue meterstartvalue startreading meterreadingstart "
            "meteratstart anfangszahlerstand zahlerstandstart zahlerstandanfang zaehlerstandanfang",
            KWH,
            with_unit="start",
            padding="value reading",
        ),
        Column(
            "meter_stop",
            "meterstop meterend stopmeter endmeter stopvalue endvalue meterstopvalue endreading "
            "meterreadingend meteratend endzahlerstand zahlerstandende zaehlerstandende",
            KWH,
            with_unit="end stop",
            padding="value reading",
        ),
        Column(
            "energy_kwh",
            "energy totalenergy energydelivered deliveredenergy chargedenergy energycharged "
            "energyconsumed energyadded energysupplied kwh wh mwh kilowatthours consumption "
            "energie energia energi lademenge verbrauch verbruik forbruk volume",
            KWH,
            with_unit="total delivered charged consumed used usage el",
            words="energy kwh wh consumption energie energia energi verbrauch verbruik forbruk, "
            "consommation consumo",
            never=_NOT_THE_ENERGY,
        ),
        Column(
            "charger",
            "chargerid charger borne chargeboxid chargepointid chargepoint chargingpoint "
            "loadpoint cpid stationid station evseid ladepunkt laadpunt evse chargebox "
            "chargingstation chargestation ladestation laadpaal wallbox cp device "
            "pointdecharge pdc ladesaule cargador",
            padding=ID_WORDS,
        ),
        Column(
            "connector",
            "connector port outlet socket",
            padding=ID_WORDS,
            words="connecteur prise conector connettore steckdose uttag",
            never="type typ tipo charge date",
            is_spare=True,
        ),
        SITE,
        Column("was_full", "wasfull leftfull fullycharged", is_spare=True),
        Column("unit"),
        Column("voided"),
        # No file has these three. They come from `formats.ocpi`.
        Column("ocpi_record"),
        Column("ocpi_cancels"),
        Column("ocpi_skip"),
    ),
    required=(
        ("vehicle_id", "charger"),
        ("plug_in", "plug_in_date"),
        ("plug_out", "plug_out_date", "duration", "charging_time"),
        ("energy_kwh", "meter_start"),
        ("energy_kwh", "meter_stop"),
    ),
    by_order=evcc_columns,
    choose=lambda header, below, _: system_columns(header, below),
    advice=_advice,
)
