"""What Grafana does with our JSON, as far as the tests need it."""

import json
import re
from pathlib import Path

DEPLOYED = Path(__file__).parents[2] / "deploy" / "grafana"


def boards():
    paths = sorted((DEPLOYED / "dashboards" / "h2twin").glob("*.json"))
    return {path.stem: json.loads(path.read_text("utf-8")) for path in paths}


def alert_rules():
    text = (DEPLOYED / "alerting" / "h2twin.yaml").read_text("utf-8")
    (group,) = json.loads(text.partition("\n")[2])["groups"]
    return {rule["uid"].removeprefix("h2twin-"): rule for rule in group["rules"]}


def filled(query, chosen, start_ns=0, end_ns=0):
    """`chosen` has a list of values for each variable."""

    def as_regex(found):
        values = [re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", value) for value in chosen[found[1]]]
        return values[0] if len(values) == 1 else f"({'|'.join(values)})"

    interval_s = max(1, (end_ns - start_ns) // 10**12)  # about a thousand points
    during = f"time >= {start_ns // 10**6}ms and time <= {end_ns // 10**6}ms"
    query = query.replace("$timeFilter", during).replace("$__interval", f"{interval_s}s")
    assert not re.search(r"\$[\w{]", re.sub(r"\$\{\w+:regex\}", "", query)), query
    return re.sub(r"\$\{(\w+):regex\}", as_regex, query)


def choices(ask, variables, repeated=None, chosen=None):
    """Every way to set the variables. One that takes several is at All, unless a panel repeats."""
    if not variables:
        yield chosen
        return
    first, chosen = variables[0], chosen or {}
    values = [row[1] for each in ask(filled(first["query"], chosen)) for row in each["values"]]
    at_all = first["multi"] and first["name"] != repeated
    for value in [values] if at_all and values else [[value] for value in values]:
        yield from choices(ask, variables[1:], repeated, chosen | {first["name"]: value})


def data_of(series):
    """Every value that a panel would draw."""
    return [v for each in series for row in each["values"] for v in row[1:] if v is not None]


def evaluated(ask, rule, now_ns):
    """By the labels of each series, whether the rule's condition holds."""
    query, reduction, threshold = (step["model"] for step in rule["data"])
    assert (reduction["expression"], reduction["reducer"]) == (query["refId"], "last")
    assert (threshold["expression"], threshold["refId"]) == (reduction["refId"], rule["condition"])
    ((kind, (limit,)),) = (condition["evaluator"].values() for condition in threshold["conditions"])
    assert kind == "gt"
    start_ns = now_ns - rule["data"][0]["relativeTimeRange"]["from"] * 10**9
    found = ask(filled(query["query"], {}, start_ns, now_ns))
    return {
        (each["tags"]["plant"], each["tags"].get("asset")): data_of([each])[-1] > limit
        for each in found
    }


class GrafanaApi:
    """After Grafana's HTTP API documentation: data sources, folders, dashboards, and alerting
    provisioning. It refuses what that marks as required, or as a conflict."""

    TOKEN = "glsa_hunter2"
    _RULE = {"orgID", "folderUID", "ruleGroup", "title", "condition", "data", "for"}
    _STATES = {
        "noDataState": {"Alerting", "NoData", "OK"},
        "execErrState": {"Alerting", "Error", "OK"},
    }

    def __init__(self, *sources):
        self.sources, self.folders, self.dashboards, self.rules = list(sources), {}, {}, {}
        self.interval = 60

    def __call__(self, method, path, query, headers, body):
        if headers["Authorization"] != f"Bearer {self.TOKEN}":
            return 401, {"message": "Invalid API key"}
        content = json.loads(body) if body else None
        match method, path.removeprefix("/grafana/api/").split("/"):
            case "GET", ["datasources"]:
                return 200, self.sources
            case "GET", ["folders", uid] if uid in self.folders:
                return 200, self.folders[uid]
            case "POST", ["folders"] if content["uid"] in self.folders:
                return 409, {"message": "a folder with the same uid already exists"}
            case "POST", ["folders"]:
                return 200, self.folders.setdefault(content["uid"], content)
            case "GET", ["dashboards", "uid", uid] if uid in self.dashboards:
                return 200, {"dashboard": self.dashboards[uid]}
            case "POST", ["dashboards", "db"]:
                return self._save_dashboard(content)
            case _, ["v1", "provisioning", *rest]:
                return self._provision(method, rest, content)
        return 404, {"message": "Not found"}

    def _save_dashboard(self, content):
        board = content["dashboard"]
        if content["folderUid"] not in self.folders or board["id"] or not board["title"]:
            return 400, {"message": "folder not found"}
        if board["uid"] in self.dashboards and not content["overwrite"]:
            return 412, {"message": "changed by someone else", "status": "version-mismatch"}
        self.dashboards[board["uid"]] = board
        return 200, {"uid": board["uid"], "url": f"/grafana/d/{board['uid']}", "status": "success"}

    def _provision(self, method, path, content):
        match method, path:
            case "GET", ["alert-rules", uid] if uid in self.rules:
                return 200, self.rules[uid]
            case "POST", ["alert-rules"] if content["uid"] not in self.rules:
                return self._save_rule(content, 201)
            case "PUT", ["alert-rules", uid] if uid in self.rules:
                return self._save_rule(content, 200)
            case "GET", ["folder", uid, "rule-groups", name] if self.rules:
                group = {"title": name, "folderUid": uid, "interval": self.interval}
                return 200, group | {"rules": list(self.rules.values())}
            case "PUT", ["folder", _, "rule-groups", _]:
                self.interval = content["interval"]
                self.rules = {rule["uid"]: rule for rule in content["rules"]}
                return 200, content
        return 404, b""

    def _save_rule(self, rule, status):
        known = {"__expr__", *(source["uid"] for source in self.sources)}
        if not (
            rule.keys() >= self._RULE
            and all(rule[key] in allowed for key, allowed in self._STATES.items())
            and rule["folderUID"] in self.folders
            and rule["condition"] in [step["refId"] for step in rule["data"]]
            and all(step["datasourceUid"] in known for step in rule["data"])
        ):
            return 400, {"message": "invalid alert rule"}
        self.rules[rule["uid"]] = rule
        return status, rule
