// What is read at a glance: the header, the alarms, the tiles and the services.

import { token } from "./api.js";
import { acknowledge } from "./dialogs.js";
import { el } from "./dom.js";
import { isLeading } from "./equipment.js";
import { clock, dated, fixed, near, number, sentence } from "./format.js";

const LEVELS = { alarm: "■ Alarm", warning: "▲ Warning" };

export function header(state) {
  const signOut = () => {
    token.forget();
    location.reload();
  };
  return [
    el("h1", {}, state.plant),
    state.plan?.synthetic_prices && el("span.tag", {}, "Synthetic prices"),
    state.simulated_clock && el("span.tag", {}, "Simulated clock"),
    el("time", { title: state.timezone }, dated(state.now, true)),
    state.you.name && [el("span.quiet", {}, `${state.you.name}, ${state.you.role}`), el("button", { onclick: signOut }, "Sign out")],
  ];
}

export function alarms(state, page) {
  const all = [...(state?.alarms ?? [])];
  if (page.isLost) {
    const since = state ? ` Everything here is as of ${clock(state.now, true)}.` : "";
    all.unshift({ level: "alarm", source: "console", text: `This page has lost its link to the plant.${since}` });
  }
  if (!all.length) return el("div.calm", {}, "No alarms");
  return all.map(({ level, source, text, time, trip }) => el(`div.${level}`, {},
    el("span.level", {}, LEVELS[level]),
    el("p", {}, el("b", {}, source), " · ", text),
    time && el("span", {}, near(time, state.now, true)),
    trip && el("button", {
      disabled: !page.mayCommand,
      onclick: () => acknowledge(state.rigs.find((rig) => rig.name === source), trip),
    }, "Acknowledge…")));
}

const tile = (label, value, unit, detail, look = "") => el(`div.tile.${look}`, { "data-tile": label },
  el("p.quiet", {}, label), el("p.value", {}, value, " ", el("small", {}, unit)), el("p.quiet", {}, detail));

function safetyTile(state, page) {
  const those = (test) => state.rigs.filter(test).map((rig) => rig.name).join(", ");
  const verdicts = [
    ["Tripped", "alarm", [...new Set(state.rigs.flatMap((rig) => rig.trips.map((trip) => trip.unit || rig.name)))].join(", ")],
    ["Unknown", "warning", those((rig) => page.isLost || rig.assets.some((asset) => asset.stale))],
    ["Safe state", "alarm", those((rig) => rig.safe_state_cause && rig.safe_state_cause !== "off")],
    ["Off", "", state.rigs.every((rig) => rig.mode === "off") && "in the safe state, by choice"],
    ["In control", "", state.rigs.map((rig) => `${rig.name}: ${rig.mode}`).join(", ")],
  ];
  const [value, look, detail] = verdicts.find((verdict) => verdict[2]);
  return tile("Safety", value, "", detail, page.isLost ? "unknown" : look);
}

function planTile({ plan, rigs, now }, isStale) {
  if (!plan?.has_step) return tile("Plan", "None", "", "no plan for the present", "warning");
  const follows = rigs.every((rig) => !rig.is_scheduled || (rig.mode === "automatic" && !rig.safe_state_cause));
  const falls = plan.status === "best effort";
  const value = !follows ? "Not followed" : plan.status === "fallback" ? "Fallback" : falls ? "Falls short" : plan.astray_since ? "Off plan" : "On plan";
  const look = isStale ? "stale" : value !== "On plan" ? "warning" : "";
  return tile("Plan", value, "", `${plan.status}, made ${near(plan.issue_time, now)}`, look);
}

export function tiles(state, page) {
  if (!state.is_scheduled) {
    const held = state.rigs.flatMap((rig) => rig.assets).flatMap((asset) =>
      asset.signals.filter(isLeading).map((row) => tile(`${asset.name} · ${row.label}`, number(row.value, row.unit), row.unit,
        row.setpoint != null && `set-point ${number(row.setpoint, row.unit)} ${row.unit}`, asset.stale || row.stale ? "stale" : "")));
    return [safetyTile(state, page), held.slice(0, 5)];
  }
  const { plan, currency } = state, costs = page.costs ?? {};
  const grid = state.rigs.flatMap((rig) => rig.assets).find((asset) => asset.name === "grid");
  const power = grid?.signals.find((row) => row.signal === "power_mw"), look = grid?.stale ? "stale" : "";
  const money = (value, digits = 2) => (value == null ? "–" : fixed(value, digits));
  const makesHydrogen = costs.produced_kg > 0 || state.rigs.some((rig) => rig.inputs.some((row) => row.signal === "production_kg_per_h"));
  const unpublished = plan?.has_step && plan.price == null && (plan.forecast == null ? "none published" : `none published; forecast ${money(plan.forecast)}`);
  const unpriced = costs.unpriced_mwh ? `; without ${money(costs.unpriced_mwh, 1)} MWh unpriced` : "";
  const booked = page.costsAreOld ? "stale" : look;
  return [
    safetyTile(state, page),
    planTile(state, grid?.stale),
    tile("Price", money(plan?.price), `${currency}/MWh`, unpublished || (plan?.next_time && `${money(plan.next_price)} from ${clock(plan.next_time)}`), state.online ? "" : "stale"),
    tile("Grid power", number(power?.value, "MW"), "MW", power?.plan != null && `plan ${number(power.plan, "MW")} MW`, look),
    tile("Net cost today", money(costs.cost, 0), currency, costs.time ? `plan ${money(costs.planned_cost, 0)} ${currency}, to ${clock(costs.time)}${unpriced}` : "nothing booked yet", booked),
    makesHydrogen && !state.is_power_plant && tile("Hydrogen cost today", money(costs.cost_per_kg), `${currency}/kg`, costs.time && `${money(costs.produced_kg, 0)} kg made`, booked),
  ];
}

export function services(state) {
  const facts = ({ counts, p99_latency_s }) => [
    p99_latency_s && `cycle ${fixed(p99_latency_s * 1000, 1)} ms (p99)`,
    ...Object.entries(counts).sort()
      .filter(([name, count]) => count && /(refused|dropped|waiting|failures|overruns|fallbacks|stored|unanswered)$|restart/.test(name))
      .map(([name, count]) => `${fixed(count, 0)} ${name.replaceAll("_", " ")}`),
  ].filter(Boolean).join(", ");
  const rows = state.services.map((each) => el("tr", { "data-service": each.name },
    el("th", {}, each.is_rig ? `edge of ${each.name}` : each.name),
    el("td", {}, el(each.presence === "online" ? "span" : "span.tag.warning", {}, sentence(each.presence))),
    el("td.quiet", {}, facts(each))));
  return [el("div.heading", {}, el("h2", {}, "Services")), el("table", {}, rows)];
}
