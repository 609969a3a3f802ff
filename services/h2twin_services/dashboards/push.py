"""Sending the dashboards and alert rules to a Grafana that exists."""

import ssl
from collections.abc import Callable
from typing import Any, NamedTuple

from grafana_api.grafana_api import GrafanaException
from grafana_api.grafana_face import GrafanaFace

from h2twin.errors import H2TwinError, InputError
from h2twin_services.dashboards.alerts import EVERY_S, rules
from h2twin_services.dashboards.boards import dashboards
from h2twin_services.dashboards.panels import UID
from h2twin_services.runtime.outside import secret, url_of

TOKEN = "H2TWIN_GRAFANA_TOKEN"
_TIMEOUT_S = 30.0
_RULES = "/v1/provisioning/alert-rules"


class Pushed(NamedTuple):
    datasource: str
    dashboards: list[str]
    """Their URLs."""
    alerts: list[str]


def push(location: str, datasource: str | None, *, replace: bool) -> Pushed:
    """Nothing is changed before all is checked. What is there already may have been edited, so it
    is overwritten only with `replace`."""
    url = url_of(location, "https://grafana.example.com", TOKEN)
    if not (token := secret(TOKEN)):
        raise InputError(f"Set {TOKEN} or {TOKEN}_FILE to the token of a Grafana service account.")
    grafana = GrafanaFace(
        tuple(part.encode() for part in token.split(":", 1)) if ":" in token else token,
        host=str(url.address),
        url_path_prefix=url.path and f"{url.path}/",
        protocol=url.scheme,
        verify=ssl.get_default_verify_paths().cafile or True,
        timeout=_TIMEOUT_S,
    )
    with grafana.api.s as session:
        session.max_redirects = 0  # a redirected POST would arrive as a GET, and seem to succeed
        session.trust_env = False
        try:
            return _push(grafana, url.origin, datasource, replace)
        except GrafanaException as error:
            if error.status_code in (401, 403):
                raise InputError(
                    f"Grafana at {url.origin} denies access. {TOKEN} must be that of an account "
                    "that may read data sources, and write folders, dashboards and alert rules."
                ) from None
            why = " ".join(str(error.message).replace(token, "…").split())[:300]
            raise H2TwinError(f"Grafana at {url.origin} refuses: {why}") from None
        except H2TwinError:
            raise
        except (OSError, ValueError, LookupError, TypeError) as error:
            raise H2TwinError(
                f"No Grafana answers at {url.origin} ({type(error).__name__}). Check the URL; "
                "for a certificate of your own CA, set SSL_CERT_FILE."
            ) from None


def _push(grafana: Any, origin: str, datasource: str | None, replace: bool) -> Pushed:
    api, source = grafana.api, _source(grafana.datasource.list_datasources(), datasource)
    boards, alerts = _aimed([list(dashboards().values()), rules()], source["uid"])
    old_boards = [b for b in boards if _exists(grafana.dashboard.get_dashboard, b["uid"])]
    old_alerts = [rule for rule in alerts if _exists(api.GET, f"{_RULES}/{rule['uid']}")]
    if (old := old_boards + old_alerts) and not replace:
        raise InputError(
            f'Grafana has "{old[0]["title"]}" already. --replace overwrites h2twin\'s dashboards '
            "and alert rules, with any changes made to them."
        )
    if not _exists(grafana.folder.get_folder, UID):
        grafana.folder.create_folder(UID, UID)
    urls = []
    for board in boards:
        saving = {"dashboard": board | {"id": None}, "folderUid": UID, "overwrite": replace}
        urls.append(origin + grafana.dashboard.update_dashboard(saving)["url"])
    editable = {"X-Disable-Provenance": "true"}
    for rule in alerts:
        if rule in old_alerts:
            api.PUT(f"{_RULES}/{rule['uid']}", json=rule, headers=editable)
        else:
            api.POST(_RULES, json=rule, headers=editable)
    # The group is sent back as it is, so that rules which a user has added to it stay.
    group = f"/v1/provisioning/folder/{UID}/rule-groups/{UID}"
    api.PUT(group, json=api.GET(group) | {"interval": EVERY_S}, headers=editable)
    return Pushed(source["name"], urls, [rule["title"] for rule in alerts])


def _source(sources: list[dict[str, Any]], wanted: str | None) -> dict[str, Any]:
    usable = [
        source
        for source in sources
        if source["type"] == "influxdb"
        and (source.get("jsonData") or {}).get("version", "InfluxQL") == "InfluxQL"
    ]
    chosen = [source for source in usable if wanted in (None, source["name"], source["uid"])]
    if len(chosen) == 1:
        return chosen[0]
    if not usable:
        raise InputError(
            "Grafana has no InfluxDB data source with the query language InfluxQL. "
            "Add one for the historian's database."
        )
    names = ", ".join(source["name"] for source in usable)
    raise InputError(f"Name the historian's data source with --datasource, one of: {names}.")


def _exists(get: Callable[[str], object], name: str) -> bool:
    try:
        get(name)
    except GrafanaException as error:
        if error.status_code != 404:
            raise
        return False
    return True


def _aimed(content: Any, uid: str) -> Any:
    """With another data source in place of the provisioned one."""
    if isinstance(content, list):
        return [_aimed(each, uid) for each in content]
    if not isinstance(content, dict):
        return content
    if content == {"type": "influxdb", "uid": UID}:
        return content | {"uid": uid}
    aimed = {key: _aimed(value, uid) for key, value in content.items()}
    return aimed | {"datasourceUid": uid} if content.get("datasourceUid") == UID else aimed
