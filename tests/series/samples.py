"""Made-up prices in the publishers' layouts, over any stretch of UTC time."""

import io
import json
import zipfile
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import openpyxl

HOUR = timedelta(hours=1)


@dataclass(frozen=True)
class Row:
    start: datetime
    end: datetime
    price: float
    number: int
    """Counts through the local day from 1."""

    @property
    def utc(self):
        return self.start.astimezone(UTC)

    @property
    def comma(self):
        return f"{self.price:.2f}".replace(".", ",")


def rows(day, timezone, minutes=60, days=2):
    zone, step = ZoneInfo(timezone), timedelta(minutes=minutes)
    midnight = datetime.fromisoformat(day).replace(tzinfo=zone)
    now, end = midnight.astimezone(UTC), (midnight + timedelta(days=days)).astimezone(UTC)
    result = []
    while now < end:
        start = now.astimezone(zone)
        number = result[-1].number + 1 if result and result[-1].start.day == start.day else 1
        price = 1234.5 if len(result) == 7 else round(len(result) * 37 % 101 * 1.13 - 12, 2)
        result.append(Row(start, (now + step).astimezone(zone), price, number))
        now += step
    return result


def twelve(when):
    return f"{when.hour % 12 or 12}:{when:%M:%S} {'AM' if when.hour < 12 else 'PM'}"


def pjm_time(when):
    return f"{when.month}/{when.day}/{when.year} {twelve(when)}"


def entsoe_new(rs, clock="CET/CEST"):
    return [
        f'"MTU ({clock})","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"'
    ] + [
        f'"{r.start:%d/%m/%Y %T} - {r.end:%d/%m/%Y %T}","BZN|XX","Without Sequence","{r.price}",""'
        for r in rs
    ]


def entsoe_old(rs):
    return ['"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|XX"'] + [
        f'"{r.start:%d.%m.%Y %R} - {r.start + HOUR:%d.%m.%Y %R}","{r.price}","EUR"' for r in rs
    ]


def entsoe_workbook(rs):
    cells = [["Day-ahead Prices"], ["01.01.2024 00:00 - 01.01.2025 00:00 - CET/CEST"]]
    for r in rs:
        if r.number == 1:
            cells += [[], [f"{r.start:%d.%m.%Y}"], ["MTU", "Day-ahead Price"], [None, "[EUR/MWh]"]]
        cells.append([f"{r.start:%R} - {r.start + HOUR:%R}", str(r.price)])
    return workbook({"Prices": cells})


def a44(*series):
    return (
        '<?xml version="1.0" encoding="utf-8"?>\n<Publication_MarketDocument xmlns="urn:made:up">\n'
        + "".join(series)
        + "</Publication_MarketDocument>\n"
    )


def a44_series(start, end, minutes, points, curve="A03", sequence=None):
    tag = "classificationSequence_AttributeInstanceComponent.position"
    return (
        "<TimeSeries><in_Domain.mRID>10YXX</in_Domain.mRID>"
        "<currency_Unit.name>EUR</currency_Unit.name>"
        f"<price_Measure_Unit.name>MWH</price_Measure_Unit.name><curveType>{curve}</curveType>\n"
        + (f"<{tag}>{sequence}</{tag}>" if sequence else "")
        + f"<Period><timeInterval><start>{start}</start><end>{end}</end></timeInterval>"
        f"<resolution>PT{minutes}M</resolution>\n"
        + "".join(
            f"<Point><position>{n}</position><price.amount>{price}</price.amount></Point>\n"
            for n, price in points.items()
        )
        + "</Period></TimeSeries>\n"
    )


def entsoe_xml(rs):
    start, end = (f"{when.astimezone(UTC):%FT%RZ}" for when in (rs[0].start, rs[-1].end))
    return a44(a44_series(start, end, 60, {n: r.price for n, r in enumerate(rs, 1)}))


def smard_german(rs):
    return [
        "Datum von;Datum bis;Deutschland/Luxemburg [€/MWh] Originalauflösungen;Polen [€/MWh]"
    ] + [
        f"{r.start:%d.%m.%Y %R};{r.end:%d.%m.%Y %R};{r.comma.replace('1234', '1.234')};7,10"
        for r in rs
    ]


def smard_english(rs):
    def label(when):
        return f"{when:%b} {when.day}, {when.year} {twelve(when).replace(':00 ', ' ')}"

    return [
        "Start date;End date;Germany/Luxembourg [€/MWh] Calculated resolutions;DE/AT/LU [€/MWh]"
    ] + [f"{label(r.start)};{label(r.end)};{r.price:,.2f};-" for r in rs]


def smard_old(rs):
    return ["Datum;Anfang;Ende;Deutschland/Luxemburg [€/MWh] Originalauflösungen"] + [
        f"{r.start:%d.%m.%Y;%R};{r.end:%R};{r.comma}" for r in rs
    ]


def smard_workbook(rs):
    titles = [["Großhandelspreise"], ["Stand: 03.11.2024 10:15"], [], ["Auflösung", "Stunde"]]
    header = ["Datum", "Uhrzeit", "Deutschland/Luxemburg[€/MWh]"]
    return workbook(
        {"Preise": [*titles, header, *([r.start.date(), r.start.time(), r.price] for r in rs)]}
    )


def energy_charts(rs):
    return [
        "Datum (MEZ),Kernenergie,Day Ahead Auktion (DE-LU)",
        ',Leistung (MW),"Preis (EUR/MWh, EUR/tCO2)"',
    ] + [f"{r.start.isoformat(timespec='minutes')},3000.5,{r.price}" for r in rs]


def energy_charts_json(rs):
    seconds, prices = [int(r.utc.timestamp()) for r in rs], [r.price for r in rs]
    return json.dumps({"unix_seconds": seconds, "price": prices, "unit": "EUR / MWh"}, indent=1)


def energinet(rs):
    return ["TimeUTC;TimeDK;PriceArea;DayAheadPriceEUR;DayAheadPriceDKK"] + [
        f"{r.utc:%F %T};{r.start:%F %T};DK1;{r.comma};746,5" for r in reversed(rs)
    ]


def energinet_json(rs):
    records = [
        {"HourUTC": f"{r.utc:%FT%T}", "HourDK": f"{r.start:%FT%T}", "PriceArea": "DK1"}
        | {"SpotPriceDKK": 746.5, "SpotPriceEUR": r.price}
        for r in reversed(rs)
    ]
    return json.dumps({"total": len(rs), "dataset": "Elspotprices", "records": records}, indent=1)


def omie(rs):
    return ["MARGINALPDBC;", *(f"{r.start:%Y;%m;%d};{r.number};9.5;{r.price};" for r in rs), "*"]


def omie_reports(rs):
    files = {}
    for date in sorted({r.start.date() for r in rs}):
        day = [r for r in rs if r.start.date() == date]
        lines = [
            f"OMIE - Mercado de electricidad;Fecha Emisión :01/01/2020 - 13:10;;{date:%d/%m/%Y};;",
            "",
            ";" + "".join(f"{r.number};" for r in day),
            "Precio marginal en el sistema español (EUR/MWh);"
            + "".join(f" {r.comma};" for r in day),
            "Precio marginal en el sistema portugués (EUR/MWh);" + " 9,50;" * len(day),
            "Energía total del mercado Ibérico (MWh);" + "20.000,5;" * len(day),
        ]
        files[f"{date}.TXT"] = "\r\n".join(lines).encode("latin-1")
    return archive(files)


def nordpool_old(rs):
    return [
        "Elspot Prices in EUR/MWh;;;",
        "Data was last updated 31-12-2024;;;",
        ";Hours;SYS;Tromsø",
    ] + [f"{r.start:%d-%m-%Y;%H}\u00a0-\u00a0{r.start + HOUR:%H};9,50;{r.comma}" for r in rs]


def nordpool_html(rs):
    split = (line.rstrip(";").split(";") for line in nordpool_old(rs))
    body = "".join("<tr>" + "".join(f"<td>{c}</td>" for c in row) + "</tr>\n" for row in split)
    body = body.replace("\u00a0", "&nbsp;")
    return f"<html><body><table>{body}</table></body></html>"


def nordpool_portal(rs):
    return ["Delivery Start (CET);Delivery End (CET);SE3 Price (EUR);SE4 Price (EUR)"] + [
        f"{r.start:%d.%m.%Y %T};{r.end:%d.%m.%Y %T};{r.price};9.5" for r in rs
    ]


def nordpool_json(rs):
    entries = [
        {"deliveryStart": f"{r.utc:%FT%TZ}", "deliveryEnd": f"{r.end.astimezone(UTC):%FT%TZ}"}
        | {"entryPerArea": {"NO1": r.price, "NO2": 9.5}}
        for r in rs
    ]
    return json.dumps(
        {"market": "DayAhead", "multiAreaEntries": entries, "currency": "NOK"}, indent=1
    )


def nordpool_old_json(rs):
    def entry(r, is_extra):
        times = {"StartTime": f"{r.start:%FT%T}", "EndTime": f"{r.end:%FT%T}"}
        value = "0,00" if is_extra else r.comma.replace("1234", "1 234")
        return times | {"Columns": [{"Name": "FI", "Value": value}], "IsExtraRow": is_extra}

    entries = [*(entry(r, False) for r in rs), entry(rs[0], True)]
    return json.dumps({"data": {"Rows": entries}, "currency": "EUR"})


def ercot_daily(rs):
    return ["DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag"] + [
        f"{r.start:%m/%d/%Y},{r.start.hour + 1:02}:00,{point}, {price},{'NY'[r.start.fold]}"
        for r in rs
        for point, price in (("HB_A", r.price), ("HB_B", 9.5))
    ]


def ercot_real_time(rs):
    header = "DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointName,SettlementPointType,"
    return [header + "SettlementPointPrice,DSTFlag"] + [
        f"{r.start:%m/%d/%Y},{r.start.hour + 1},{r.start.minute // 15 + 1},LZ_A,{kind},{price},"
        + "NY"[r.start.fold]
        for r in sorted(rs, key=lambda r: r.price)
        for kind, price in (("LZEW", 9.5), ("LZ", r.price))
    ]


def nyiso(rs, edge="start"):
    return ['"Time Stamp","Name","PTID","LBMP ($/MWHr)","Marginal Cost Losses ($/MWHr)"'] + [
        f'"{getattr(r, edge):%m/%d/%Y %T}","{name}",61700,{price},0.5'
        for r in rs
        for name, price in (("N.Y.C.", r.price), ("WEST", 9.5))
    ]


def caiso(rs):
    return [
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,NODE,MARKET_RUN_ID,LMP_TYPE,PRC"
    ] + [
        f"{r.utc:%FT%T}-00:00,{r.end.astimezone(UTC):%FT%T}-00:00,{r.start:%F},{r.start.hour + 1},"
        f"NODE_A,RTPD,{kind},{price}"
        for kind in ("MCC", "LMP")
        for r in rs
        for price in [r.price if kind == "LMP" else 0.5]
    ]


def pjm(rs):
    header = "datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,zone,"
    return [header + "system_energy_price_da,total_lmp_da,row_is_current"] + [
        f"{pjm_time(r.utc)},{pjm_time(r.start)},1,PJM-RTO,,9.5,{price},{current}"
        for r in rs
        for price, current in ((r.price, "True"), (0.5, "False"))
    ]


def aemo(rs):
    return ["REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE"] + [
        f'NSW1,"{r.end:%Y/%m/%d %T}",7000.5,{r.price},TRADE' for r in rs
    ]


def workbook(sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for row in cells:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return data.getvalue()


def archive(files):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in files.items():
            file.writestr(name, "\n".join(content) if isinstance(content, list) else content)
    return data.getvalue()


CET, EASTERN = "Europe/Berlin", "America/New_York"
# name: writer, clock of its rows, minutes, currency, the zone that must be named
LAYOUTS = {
    "entsoe_new": (entsoe_new, CET, 15, "EUR", None),
    "entsoe_utc": (lambda rs: entsoe_new(rs, "UTC"), "UTC", 60, "EUR", None),
    "entsoe_eet": (lambda rs: entsoe_new(rs, "EET/EEST"), "Europe/Athens", 60, "EUR", None),
    "entsoe_wet": (lambda rs: entsoe_new(rs, "WET/WEST"), "Europe/Lisbon", 60, "EUR", None),
    "entsoe_old": (entsoe_old, CET, 60, "EUR", None),
    "entsoe_workbook": (entsoe_workbook, CET, 60, "EUR", None),
    "entsoe_xml": (entsoe_xml, CET, 60, "EUR", None),
    "smard_german": (smard_german, CET, 60, "EUR", "Deutschland"),
    "smard_english": (smard_english, CET, 15, "EUR", None),
    "smard_old": (smard_old, CET, 60, "EUR", None),
    "smard_workbook": (smard_workbook, CET, 60, "EUR", None),
    "energy_charts": (energy_charts, CET, 60, "EUR", None),
    "energy_charts_json": (energy_charts_json, CET, 60, "EUR", None),
    "energinet": (energinet, CET, 15, "EUR", None),
    "energinet_json": (energinet_json, CET, 60, "EUR", None),
    "omie": (omie, CET, 60, "EUR", "ES"),
    "omie_quarters": (omie, CET, 15, "EUR", "ES"),
    "omie_reports": (omie_reports, CET, 60, "EUR", "ES"),
    "nordpool_old": (nordpool_old, CET, 60, "EUR", "tromso"),
    "nordpool_html": (nordpool_html, CET, 60, "EUR", "Tromsø"),
    "nordpool_portal": (nordpool_portal, CET, 60, "EUR", "SE3"),
    "nordpool_json": (nordpool_json, CET, 60, "NOK", "NO1"),
    "nordpool_old_json": (nordpool_old_json, CET, 60, "EUR", None),
    "ercot_daily": (ercot_daily, "America/Chicago", 60, "USD", "HB_A"),
    "ercot_real_time": (ercot_real_time, "America/Chicago", 15, "USD", "LZ_A"),
    "nyiso": (nyiso, EASTERN, 60, "USD", "n.y.c"),
    "nyiso_real_time": (lambda rs: nyiso(rs, "end"), EASTERN, 5, "USD", "N.Y.C."),
    "caiso": (caiso, "America/Los_Angeles", 60, "USD", None),
    "pjm": (pjm, EASTERN, 60, "USD", None),
    "aemo_30_min": (aemo, "Australia/Brisbane", 30, "AUD", None),
}
