"""The files of deploy/grafana, from which a Grafana provisions itself."""

import json

from h2twin_services.dashboards.alerts import EVERY_S, rules
from h2twin_services.dashboards.boards import dashboards
from h2twin_services.dashboards.panels import UID

MOUNT = "/etc/grafana/provisioning"
_HEADING = "# Written by `h2twin dashboards write`. JSON is YAML too.\n"
_ONLY_IN_THE_API = ("orgID", "folderUID", "ruleGroup")


def files() -> dict[str, str]:
    """By path. Grafana fills in the variables of the data source from its environment."""
    source = {
        "name": UID,
        "uid": UID,
        "type": "influxdb",
        "access": "proxy",
        "url": "${H2TWIN_INFLUX_URL}",
        "jsonData": {
            "version": "InfluxQL",
            "dbName": "${H2TWIN_INFLUX_DATABASE}",
            "httpMode": "POST",
            "httpHeaderName1": "Authorization",
            "timeInterval": "1s",
        },
        "secureJsonData": {"httpHeaderValue1": "Token ${H2TWIN_INFLUX_TOKEN}"},
    }
    # An alert file can name its folder by title only, so the dashboards must do the same.
    options = {"path": f"{MOUNT}/dashboards/{UID}"}
    provider = {"name": UID, "type": "file", "folder": UID, "options": options}
    in_file = [{k: v for k, v in rule.items() if k not in _ONLY_IN_THE_API} for rule in rules()]
    group = {"orgId": 1, "name": UID, "folder": UID, "interval": f"{EVERY_S}s", "rules": in_file}
    settings: dict[str, dict[str, object]] = {
        "datasources": {"datasources": [source]},
        "dashboards": {"providers": [provider]},
        "alerting": {"groups": [group]},
    }
    return {
        f"{kind}/{UID}.yaml": _HEADING + _text({"apiVersion": 1, **content})
        for kind, content in settings.items()
    } | {f"dashboards/{UID}/{name}.json": _text(content) for name, content in dashboards().items()}


def _text(content: object) -> str:
    return json.dumps(content, indent=1, ensure_ascii=False) + "\n"
