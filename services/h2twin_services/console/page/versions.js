// Model versions: what a refit changes, how well it predicts, and the steps that wait for a person.

import { post } from "./api.js";
import { confirm } from "./dialogs.js";
import { byId, el, notice } from "./dom.js";
import { fixed, moment, near, sentence } from "./format.js";

const STATES = { proposed: "Proposed", adopted: "Adopted", rejected: "Rejected", rolled_back: "Rolled back", outdated: "Outdated" };
const LAW_STATES = {
  synthesising: "is being synthesised and validated",
  proposed: "is validated, and waits for approval",
  adopted: "was sent to the edge",
  rejected: "was rejected; the earlier law stays",
  failed: "could not be made; the earlier law stays",
  withdrawn: "was withdrawn",
};
const earlier = ({ parent }) => (parent ? `version ${parent}` : "the plant file");
const ACTIONS = {
  approve_model: {
    verb: "Approve model", done: "Model approved", shows: true,
    title: ({ number, asset }) => `Approve model version ${number} of ${asset}?`,
    text: () => "The estimator and any plan follow at once. A law that rests on this twin is made again, and approved separately.",
  },
  reject_model: {
    verb: "Reject model", done: "Model rejected",
    title: ({ number, asset }) => `Reject model version ${number} of ${asset}?`,
    text: () => "The model in force stays. If the drift lasts, another version will be proposed.",
  },
  approve_law: {
    verb: "Approve law", done: "Law approved",
    title: ({ number, asset }) => `Approve the law of ${asset} for model version ${number}?`,
    text: ({ law }) => `The law ${law} has passed its validation. The edge swaps it in between two cycles.`,
  },
  reject_law: {
    verb: "Reject law", done: "Law rejected",
    title: ({ number, asset }) => `Reject the law of ${asset} for model version ${number}?`,
    text: () => "The model stays in force, and the edge keeps the law that it has. This law cannot be approved later.",
  },
  roll_back: {
    verb: "Roll back model", done: "Rolled back",
    title: ({ number, asset }) => `Roll back model version ${number} of ${asset}?`,
    text: (version) => `The estimator, any plan and the law return to ${earlier(version)}. This version cannot be adopted again.`,
  },
};

/** By number: whether the reader has opened a version, or closed it. */
const chosen = new Map();

/** What of it waits for approval: "model", "law", or nothing. */
const awaited = ({ actions }) => ["model", "law"].find((part) => actions.includes(`approve_${part}`));
export const waiting = (state) => state?.models?.versions.filter(awaited) ?? [];

/** To stand beside a plan or a law. */
export const restsOn = (version) => (version == null ? "" : ` · model version ${version}`);

/** Four digits whatever the size, since a refit may move a small parameter by little. */
function precise(value) {
  if (value == null) return "–";
  const size = Math.abs(value);
  if (size >= 1e7 || (size && size < 1e-4)) return value.toExponential(3).replace(/^-/, "−");
  return fixed(value, size ? Math.max(0, 3 - Math.floor(Math.log10(size))) : 0);
}

function share({ before, after }) {
  if (!(before > 0) || after == null) return "";
  const percent = (100 * (after - before)) / before;
  return `${percent > 0 ? "+" : ""}${fixed(percent, Math.abs(percent) < 10 ? 1 : 0)} %`;
}

function comparison({ changes, errors }) {
  const part = (title, rows) => rows.length > 0 && el("tbody", {},
    el("tr.quiet", {}, [title, "Before", "After", "Change"].map((text) => el("th", { scope: "col" }, text))),
    rows.map((row) => el("tr", {},
      el("td", { title: row.signal }, row.label, " ", el("span.quiet", {}, row.unit)),
      el("td", {}, precise(row.before)), el("td", {}, el("b", {}, precise(row.after))), el("td", {}, share(row)))));
  return el("table.comparison", {}, part("Parameter", changes), part("Error on held-out data (RMS)", errors));
}

function decide(version, action) {
  const { title, text, verb, shows } = ACTIONS[action];
  confirm(title(version), [shows && comparison(version), el("p", {}, text(version))], verb,
    () => post("model", { version: version.number, action: `MODEL_ACTION_${action.toUpperCase()}` }));
}

function lawOf({ law, law_state, law_failure }, state) {
  if (!law_state) return null;
  const runs = law && state.rigs.some((rig) => rig.law === law && rig.presence === "online");
  const text = `Its law ${law.slice(0, 8)} ${runs ? "runs on the edge" : LAW_STATES[law_state]}. ${law_failure}`;
  return law_state === "failed" ? notice("warning", text) : el("p", {}, text);
}

function details(version, state, disabled) {
  const [start, heldOut, end] = version.data.map((time) => near(time, state.now));
  return [
    el("p", {}, version.cause),
    comparison(version),
    el("p.quiet", {}, `It builds on ${earlier(version)}. Fitted from ${start} to ${heldOut}, and judged from then to ${end}.`),
    lawOf(version, state),
    version.records.map(({ action, sender, time }) => el("p.quiet.record", {},
      `${moment(time)} · ${ACTIONS[action]?.done ?? "Changed"} ${sender === "@automatic" ? "automatically" : `by ${sender || "an operator"}`}`)),
    el("div.actions", {}, version.actions.map((action) =>
      el("button", { disabled, onclick: () => decide(version, action) }, `${ACTIONS[action].verb}…`))),
  ];
}

function versionView(version, state, page, disabled) {
  const { number } = version, part = awaited(version);
  const isOpen = Boolean(part) || (chosen.get(number) ?? (version.actions.length > 0 || version.law_state === "synthesising"));
  const fold = () => {
    chosen.set(number, !isOpen);
    page.redraw();
  };
  return el("div.version", { "data-version": number },
    el("div.title", {}, el("h3", {}, `Version ${number}`), el("span.quiet", {}, `${version.asset}, ${near(version.time, state.now)}`),
      el("span.tag", {}, number === state.models.in_force ? "In force" : (STATES[version.state] ?? "Unknown")),
      part ? el("span.tag.decision", {}, `${sentence(part)} awaits approval`)
        : el("button.more", { onclick: fold, "aria-expanded": String(isOpen) }, isOpen ? "less ▴" : "more ▾")),
    isOpen && details(version, state, disabled));
}

export function versionsView(state, page) {
  const { in_force, is_automatic, versions } = state.models;
  const isHeard = state.services.some((each) => each.name === "planner" && !each.is_rig && each.presence === "online");
  const standing = in_force == null ? "not known" : `version ${in_force} is in force${in_force ? "" : ": the plant file"}`;
  return [
    el("div.heading", {}, el("h2", {}, "Model ", el("span.quiet", {}, standing)),
      is_automatic && el("span.tag", {}, "Automatic approval"),
      !isHeard && versions.length > 0 && el("span.tag.warning", {}, "The planner is not online")),
    el(isHeard ? "div" : "div.stale", {},
      versions.map((version) => versionView(version, state, page, !page.mayCommand || !isHeard))),
  ];
}

/** For the top of the page. It is no alarm: the plant goes on as it is until somebody decides. */
export function decisions(state) {
  const review = ({ number }) => byId("models").querySelector(`[data-version="${number}"]`).scrollIntoView({ block: "center" });
  return waiting(state).map((version) => el("div.decision", {},
    el("span.level", {}, "● Decision"),
    el("p", {}, el("b", {}, version.asset), " · ",
      `${awaited(version) === "law" ? "The law for model" : "Model"} version ${version.number} awaits approval.`),
    el("button", { onclick: () => review(version) }, "Review")));
}
