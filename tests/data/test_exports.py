"""Generated look-alikes of real exports. Each holds the same power, which must come back slot for slot."""

import json

import numpy as np
import pandas as pd
import pytest

from rmcpc.data import read_series

pytestmark = pytest.mark.filterwarnings("error")

QUARTER, HOUR = pd.Timedelta("15min"), pd.Timedelta("1h")
INDEX = pd.date_range("2025-01-13", periods=3 * 96, freq=QUARTER)
# The same through each hour, so that hourly exports hold it too. A quarter's energy is a whole number of Wh.
POWER = pd.Series(np.random.default_rng(3).integers(25, 900, 72).repeat(4) * 0.004, INDEX)


def rows(write_row, every=1):
    return [write_row(time, power) for time, power in POWER[::every].items()]


def comma(value):
    return f"{value:.3f}".replace(".", ",")


def night(time):
    return "Nacht" if time.hour < 7 or time.hour >= 22 else "Dag"


def green_button():
    def entry(content, own, *related):
        links = "".join(f'<link rel="related" href="{each}"/>' for each in related)
        return f'<entry><link rel="self" href="{own}"/>{links}<content>{content}</content></entry>'

    def series(number, flow, share):
        readings = rows(
            lambda t, p: (
                f"<e:IntervalReading><e:timePeriod><e:duration>900</e:duration><e:start>{int(t.timestamp())}"
                f"</e:start></e:timePeriod><e:value>{p * 250_000 * share:.0f}</e:value></e:IntervalReading>"
            )
        )
        kind = f"<e:flowDirection>{flow}</e:flowDirection><e:powerOfTenMultiplier>-3</e:powerOfTenMultiplier>"
        return [
            entry("<e:MeterReading/>", f"/MeterReading/{number}", f"/ReadingType/{number}"),
            entry(
                f"<e:IntervalBlock>{''.join(readings)}</e:IntervalBlock>",
                f"/MeterReading/{number}/IntervalBlock/1",
            ),
            entry(f"<e:ReadingType>{kind}<e:uom>72</e:uom></e:ReadingType>", f"/ReadingType/{number}"),
        ]

    feed = '<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi">'
    return ['<?xml version="1.0"?>', feed, *series(1, 1, 1), *series(2, 19, 0.5), "</feed>"]


EXPORTS = {
    "Victron VRM log": (
        {"column": "AC Consumption L1"},
        [
            "timestamp,Gateway [0],System overview [0],System overview [0],Battery Monitor [512]",
            "Europe/Amsterdam (+01:00),Relay state,AC Consumption L1,PV - DC-coupled,Voltage",
            ",,W,W,V",
            *rows(lambda t, p: f"{t},Open,{p * 1000:.0f},0,52.1")[::-1],
        ],
    ),
    "Victron VRM energy": (
        {"column": "Grid to consumers"},
        [
            "timestamp,Solar Yield (delta),Grid to consumers,PV to battery",
            "Europe/Berlin (+01:00),kWh,kWh,kWh",
            *rows(lambda t, p: f"{t},,{p / 4:.3f},0.01"),
        ],
    ),
    "Fronius Solar.web": (
        {"column": "Verbrauch"},
        [
            "Datum und Uhrzeit;Energie vom Netz bezogen | PowerMeter;State of Charge;Verbrauch",
            "[dd.MM.yyyy HH:mm];[Wh];[%];[Wh]",
            *rows(lambda t, p: f"{t:%d.%m.%Y %H:%M};12,5;80;{p * 250:.0f},00"),
        ],
    ),
    "Enphase Enlighten": (
        {},
        ["Date/Time,Energy Produced (Wh)", *rows(lambda t, p: f"{t} -0700,{p * 250:.0f}"), 'Total,"123,456"'],
    ),
    "Enphase API": (
        {"column": "enwh", "unit": "Wh"},
        [
            json.dumps(
                {
                    "system_id": 7,
                    "intervals": rows(
                        lambda t, p: {
                            "end_at": int((t + QUARTER).timestamp()),
                            "devices_reporting": 9,
                            "enwh": round(p * 250),
                        }
                    ),
                }
            )
        ],
    ),
    "HOMER Pro": (
        {"column": "AC Primary Load"},
        [
            "sep=,",
            "Time,Global Solar,AC Primary Load,AC Primary Load Served,Renewable Penetration",
            ",kW/m2,kW,kW,%",
            *rows(lambda t, p: f"{t.month}/{t.day}/{t:%Y %I:%M:%S %p},0.1,{p:.4f},0.5,12", 4),
        ],
    ),
    "Green Button XML": ({"where": {"series": "delivered 1"}}, green_button()),
    "Green Button CSV": (
        {"column": "usage", "where": {"type": "Electric usage"}},
        [
            "Name,A CUSTOMER",
            'Address,"1 MAIN ST, TOWN"',
            "Account Number,1234567",
            "",
            "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES",
            *rows(lambda t, p: f"Electric usage,{t:%Y-%m-%d,%H:%M},{t:%H}:59,{p:.3f},kWh,$0.08,", 4),
            *rows(lambda t, p: f"Natural gas usage,{t:%Y-%m-%d},00:00,23:59,1.2,therms,$2.10,", 96),
        ],
    ),
    "Southern California Edison": (
        {},
        [
            "Energy Usage Information",
            "Summary of Electric Power Usage Information*",
            "UNIT OF MEASURE: kWh",
            *rows(
                lambda t, p: (
                    (
                        f"\nData for period starting: {t}  for 24 hours\nEnergy  Delivered time period,"
                        "Usage Delivered(Real energy in kilowatt-hours),Reading quality\n"
                    )
                    * (t == t.normalize())
                    + f'"{t}\xa0to {t + QUARTER}","{p / 4:.3f}",""'
                )
            ),
        ],
    ),
    "Smart Meter Texas": (
        {},
        [
            "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,ESTIMATED_ACTUAL,"
            "CONSUMPTION_SURPLUSGENERATION",
            *rows(
                lambda t, p: (
                    f"'1000001,{t:%m/%d/%Y},{t + 24 * HOUR:%m/%d/%Y} 07:40:29, {t:%H:%M}, "
                    f"{t + QUARTER:%H:%M},{p / 4:.3f},{'AE'[p > 3]},Consumption"
                )
            ),
        ],
    ),
    "Datadis": (
        {},
        [
            "CUPS;Fecha;Hora;Consumo_kWh;Metodo_obtencion",
            *rows(lambda t, p: f"ES0031AB;{t:%d/%m/%Y};{t.hour + 1};{comma(p)};{'RE'[p > 3]}", 4),
        ],
    ),
    "Fingrid Datahub": (
        {"column": "Määrä"},
        [
            "Mittauspisteen tunnus;Tuotteen tyyppi;Resoluutio;Yksikkötyyppi;Lukeman tyyppi;Alkuaika;Määrä;Laatu",
            *rows(
                lambda t, p: (
                    f"643000000000000001;8716867000030;PT15M;kWh;BN01;{t.isoformat()}Z;{comma(p / 4)}000;OK"
                )
            ),
        ],
    ),
    "Fluvius": (
        {"where": {"Register": ["Afname Dag", "Afname Nacht"]}},
        [
            "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN-code;Meter;Register;Volume;Eenheid;Status",
            *rows(
                lambda t, p: "\n".join(
                    f'{t:%d-%m-%Y;%X};{t + QUARTER:%d-%m-%Y;%X};="541400000000000001";1SAG1;{way} {night(t)};'
                    f"{comma(energy)};kWh;Uitgelezen"
                    for way, energy in (("Afname", p / 4), ("Injectie", 0))
                )
            ),
        ],
    ),
    "ESB Networks": (
        {},
        [
            "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time",
            *rows(
                lambda t, p: (
                    f"10000000001,31000001,{p:.6f},Active Import Interval (kW),{t + 2 * QUARTER:%d-%m-%Y %H:%M}"
                ),
                2,
            )[::-1],
        ],
    ),
    "Enedis R63": (
        {"stamps": "end"},
        [
            "Identifiant PRM;Date de debut;Date de fin;Grandeur physique;Unite;Horodate;Valeur;Nature;Pas",
            *rows(
                lambda t, p: (
                    f"30000000000001;2025-01-13 00:00:00;2025-01-16 00:00:00;PA;W;{t + QUARTER};{p * 1000:.0f};B;PT15M"
                )
            ),
        ],
    ),
    "PVGIS": (
        {"column": "P"},
        [
            "Latitude (decimal degrees):\t51.507",
            "Nominal power of the PV system (c-Si) (kWp):\t4.0",
            "time,P,G(i),T2m,Int",
            *rows(lambda t, p: f"{t:%Y%m%d:%H%M},{p * 1000:.1f},350.0,6.1,0.0", 4),
            "",
            "P: PV system power (W)",
            "G(i): Global irradiance on the inclined plane (plane of the array) (W/m2)",
            "T2m: 2-m air temperature (degree Celsius)",
            "Int: 1 means solar radiation values are reconstructed",
        ],
    ),
    "Renewables.ninja": (
        {"column": "electricity"},
        [
            "# Renewables.ninja Solar PV (Point API) - 51.5, -0.1 - Version: 1.3",
            "# Units: time in UTC, local_time in Europe/London, electricity in kW, irradiance_direct in kW/m²",
            '# {"units": {"time": "UTC", "electricity": "kW"}, "params": {"capacity": "1", "tilt": "35"}}',
            "time,local_time,electricity,irradiance_direct",
            *rows(lambda t, p: f"{t:%Y-%m-%d %H:%M},{t:%Y-%m-%d %H:%M},{p:.3f},0.2", 4),
        ],
    ),
    "InfluxDB 2": (
        {"column": "_value"},
        [
            "#group,false,false,true,true,false,false,true,true",
            "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string",
            "#default,_result,,,,,,,",
            ",result,table,_start,_stop,_time,_value,_field,_measurement",
            *rows(
                lambda t, p: (
                    f",,0,2025-01-13T00:00:00Z,2025-01-16T00:00:00Z,{t.isoformat()}Z,{p * 1000:.0f},value,W"
                )
            ),
        ],
    ),
    "SolarEdge API": (
        {"where": {"type": "Consumption"}},
        [
            json.dumps(
                {
                    "energyDetails": {
                        "timeUnit": "QUARTER_OF_AN_HOUR",
                        "unit": "Wh",
                        "meters": [
                            {
                                "type": "Production",
                                "values": rows(
                                    lambda t, p: (
                                        {"date": str(t)} | {"value": 9} if t.hour else {"date": str(t)}
                                    )
                                ),
                            },
                            {
                                "type": "Consumption",
                                "values": rows(lambda t, p: {"date": str(t), "value": p * 250}),
                            },
                        ],
                    }
                }
            )
        ],
    ),
    "PVWatts": (
        {"column": "AC System Output", "year": 2025},
        [
            "PVWatts Hourly PV Performance Data",
            "DC System Size (kW),4",
            "Month,Day,Hour,Beam Irradiance (W/m2),DC Array Output (W),AC System Output (W)",
            *rows(lambda t, p: f"{t.month},{t.day},{t.hour},0,1,{p * 1000:.0f}", 4),
            "Totals,,,0,72,123456",
        ],
    ),
}


@pytest.mark.parametrize(("options", "lines"), EXPORTS.values(), ids=EXPORTS)
def test_an_export_gives_its_power(write, options, lines):
    series = read_series(write(lines), to="kW", **options).tz_localize(None)
    assert list(series.index) == list(INDEX[:: len(INDEX) // len(series)])
    np.testing.assert_allclose(series, POWER[series.index])
