// Rigs, their assets and their signals, whatever kind they are.

import { changeMode, changeValues, rollBack } from "./dialogs.js";
import { el } from "./dom.js";
import { clock, fixed, near, number, sentence } from "./format.js";
import { restsOn } from "./versions.js";

const unfolded = new Set();

/** Of an asset's signals, which come in order of importance: planned, held, guarded or moved. */
export const isLeading = (row, place) => row.rank < 2 || place === 0;

function gauge({ span, value, plan, setpoint }) {
  if (!span) return el("span");
  const [low, high] = span, aim = plan ?? setpoint;
  const share = (each) => Math.min(Math.max((each - low) / (high - low), 0), 1) * 100;
  const [from, to] = [share(0), share(value)].sort((a, b) => a - b);
  return el("svg.gauge", { "aria-hidden": "true" },
    el("rect.track", { y: 4, height: 6, width: "100%" }),
    el("rect.fill", { y: 4, height: 6, x: `${from}%`, width: `${to - from}%` }),
    aim != null && el("line.mark", { x1: `${share(aim)}%`, x2: `${share(aim)}%`, y1: 0, y2: 14 }));
}

function reading(row) {
  if (row.words?.[row.value]) return el("span.value.word", {}, row.words[row.value]);
  return [el("span.value", {}, number(row.value, row.unit)), el("span.quiet", {}, row.unit), gauge(row)];
}

function aimOf(row) {
  if (row.fault) return el("span.tag.warning", {}, `sensor ${row.fault}`);
  const trips = row.limits.length > 0 && `trips at ${row.limits.map((level) => number(level, row.unit)).join(", ")}`;
  return [
    row.plan != null && `plan ${row.words?.[row.plan] ?? number(row.plan, row.unit)}${row.plan_time ? ` at ${clock(row.plan_time)}` : ""}`,
    row.setpoint != null && `set-point ${number(row.setpoint, row.unit)}`,
    row.estimated && `estimate${row.deviation ? ` ± ${number(row.deviation, row.unit)}` : ""}`,
    trips,
  ].filter(Boolean).map((text) => el("div", {}, text));
}

function assetView(asset, state, page) {
  const isOpen = unfolded.has(asset.name), hidden = asset.signals.filter((row) => !row.main).length;
  const fold = () => {
    unfolded.delete(asset.name) || unfolded.add(asset.name);
    page.redraw();
  };
  const since = asset.time ? `Stale since ${near(asset.time, state.now, true)}` : "No data";
  return el(`div.asset.${asset.stale ? "stale" : ""}`, { "data-asset": asset.name },
    el("div.title", {}, el("h3", {}, asset.name), el("span.quiet", {}, asset.kind),
      !asset.stale && !asset.time && el("span.quiet", {}, "· awaiting its first sample"),
      state.rigs.some((rig) => rig.trips.some((trip) => trip.unit === asset.name)) && el("span.tag.alarm", {}, "Tripped"),
      (asset.available ?? 1) < 1 && el("span.tag", {}, asset.available ? `${fixed(100 * asset.available, 0)} % available` : "Unavailable"),
      asset.stale && el("span.tag.warning", { title: sentence(asset.stale) }, since),
      hidden > 0 && el("button.more", { onclick: fold, "aria-expanded": String(isOpen) }, isOpen ? "fewer ▴" : `${hidden} more ▾`)),
    asset.signals.filter((row) => row.main || row.fault || isOpen).map((row) =>
      el(`button.signal.${row.stale ? "stale" : ""}`, { "data-signal": row.signal, title: `History of ${row.signal}`, onclick: () => page.trace(row) },
        el("span.label", {}, row.label), reading(row), el("span.aim.quiet", {}, aimOf(row)))));
}

export function rigView(rig, state, page) {
  const isOnline = rig.presence === "online" && state.online && !page.isLost;
  const disabled = !page.mayCommand || !isOnline, isTripped = rig.trips.some((trip) => !trip.unit);
  const modes = ["off", "manual", "automatic"].map((mode) => el("button", {
    "aria-pressed": String(isOnline && rig.mode === mode),
    disabled: disabled || rig.mode === mode || isTripped,
    onclick: () => changeMode(rig, mode),
  }, sentence(mode)));
  const law = `law ${rig.law.slice(0, 8)}${rig.law_asset === rig.name ? "" : ` of ${rig.law_asset}`}${restsOn(state.models?.of_laws[rig.name])}`;
  const button = (text, onclick) => el("button", { disabled, onclick }, text);
  return el(`div.panel.rig.${isTripped ? "tripped" : ""}`, { "data-rig": rig.name },
    el("div.heading", {},
      el("h2", {}, rig.name, " ", el("span.quiet", {}, rig.law && law)),
      rig.shadow && el("span.tag", {}, "Shadow: writes nothing"),
      isTripped && el("span.tag.alarm", {}, "Tripped"),
      rig.presence !== "online" && el("span.tag.alarm", {}, "Not online"),
      el("div.modes", { role: "group", "aria-label": `Mode of ${rig.name}` }, modes)),
    el("div.actions", {},
      rig.previous_law && button("Roll back law…", () => rollBack(rig)),
      rig.mode === "manual" && button("Set inputs…", () => changeValues(rig, "manual_inputs", rig.inputs, "inputs")),
      rig.setpoints.length > 0 && button("Change set-points…", () => changeValues(rig, "setpoints", rig.setpoints, "set-points"))),
    rig.assets.map((asset) => assetView(asset, state, page)));
}
