// Every command is put to the operator first, and its outcome is shown where it was confirmed.

import { post, token } from "./api.js";
import { el, notice, show } from "./dom.js";
import { amount, sentence } from "./format.js";

/** `act` returns an outcome. Cancel has the focus, so that a stray Enter changes nothing. */
export function confirm(title, body, verb, act) {
  const result = el("div"), go = el("button.primary", { type: "submit" }, verb);
  const cancel = el("button", { type: "button", autofocus: true, onclick: () => dialog.close() }, "Cancel");
  const content = el("div.body", {}, body);
  async function onsubmit(event) {
    event.preventDefault();
    go.disabled = content.inert = true;
    cancel.textContent = "Close";
    show(result, notice("plain", "Waiting for the answer…"));
    const { accepted, message } = await act().catch((error) => ({ message: error.message }));
    const word = accepted ? "Done. " : accepted === false ? "Refused. " : "";
    show(result, notice(accepted ? "plain" : "warning", el("b", {}, word), message));
    go.disabled = go.hidden = content.inert = Boolean(accepted);
    cancel.focus();
  }
  const form = el("form", { onsubmit }, el("h2", {}, title), content, result, el("div.actions", {}, cancel, go));
  const dialog = el("dialog", { "aria-label": title, onclose: () => dialog.remove() }, form);
  document.body.append(dialog);
  dialog.showModal();
  return { dialog, go, cancel };
}

/** The boot id is the one on show when the dialog opened: a restarted edge refuses the command. */
const send = (rig, action) => post("command", { rig: rig.name, command: { boot_id: rig.boot_id, ...action } });

const MODES = {
  off: () => "It goes to its safe state, and stays there until the mode is changed.",
  manual: (rig) => `Its inputs stay as they are until you set them${rig.is_scheduled ? ", and the plan is not followed" : ""}. Limits and interlocks still apply.`,
  automatic: (rig) => `${rig.is_scheduled ? "It follows the plan" : "Its controller takes over"}. Equipment may start at once.`,
};

export function changeMode(rig, mode) {
  const text = `The mode is ${rig.mode} now. ${MODES[mode](rig)}`;
  confirm(`Switch ${rig.name} to ${mode}?`, el("p", {}, text), `Switch to ${mode}`,
    () => send(rig, { set_mode: `MODE_${mode.toUpperCase()}` }));
}

export function acknowledge(rig, name) {
  const { cause, unit } = rig.trips.find((trip) => trip.name === name);
  const then = unit ? `After its last acknowledgement ${unit} follows the plan again at once, and may start.`
    : "After the last acknowledgement the rig is off; choose a mode to start it again.";
  const text = `${sentence(cause)}. ${then}`;
  confirm(`Acknowledge the trip ${name} of ${rig.name}?`, el("p", {}, text), "Acknowledge",
    () => send(rig, { acknowledge: { trip: name } }));
}

export function rollBack(rig) {
  const text = `The law ${rig.previous_law} takes over from ${rig.law}. The model version stays as it is. There is no way back from here.`;
  confirm(`Roll back the law of ${rig.law_asset}?`, el("p", {}, text), "Roll back", () => send(rig, { roll_back_law: {} }));
}

export function replan() {
  const text = "A new plan is made from the measured state and the prices in force. The step that is under way stays as it is.";
  confirm("Plan again now?", el("p", {}, text), "Re-plan", () => post("replan"));
}

/** First the values are entered, and then they are confirmed beside those that they replace. */
export function changeValues(rig, action, rows, what) {
  const numeric = (limits) => el("input", { type: "number", step: "any", ...limits });
  const named = (row) => (rig.assets.length > 1 ? `${row.asset} · ${row.label}` : row.label);
  const inputs = rows.map((row) => numeric({ min: row.low, max: row.high, placeholder: "unchanged" }));
  const hold = numeric({ min: 0.1, max: 525600, placeholder: "until changed" });
  const field = (label, hint, input, unit) =>
    el("label.field", {}, el("span", {}, label, el("span.quiet", {}, hint)), input, el("span", {}, unit));
  const hint = ({ value, low, high, unit }) =>
    [value != null && `now ${amount(value, unit)}`, low != null && `from ${low}`, high != null && `up to ${high}`].filter(Boolean).join(", ");
  const fields = rows.map((row, place) => field(named(row), hint(row), inputs[place], row.unit));
  const body = [fields, field("Hold for", "then the safe state", hold, "min")];
  const { dialog, go } = confirm(`${sentence(what)} of ${rig.name}`, body, "Continue", null);
  const form = dialog.firstChild;
  const changes = () => rows.map((row, place) => [row, inputs[place].valueAsNumber]).filter(([, value]) => Number.isFinite(value));
  (form.oninput = () => (go.disabled = !changes().length))();
  form.onsubmit = (event) => {
    event.preventDefault();
    const values = { values: Object.fromEntries(changes().map(([row, value]) => [row.name, value])) };
    if (hold.value) values.hold = `${Math.round(hold.valueAsNumber * 60)}s`;
    const list = changes().map(([row, value]) =>
      el("tr", {}, el("td", {}, named(row)), el("td", {}, amount(row.value, row.unit)), el("th", {}, `→ ${value} ${row.unit}`)));
    const lasting = hold.value ? `For ${hold.value} min; then the rig goes to its safe state.` : "Until they are changed.";
    dialog.close();
    confirm(`Change the ${what} of ${rig.name}?`, [el("table", {}, list), el("p", {}, lasting)], "Change",
      () => send(rig, { [action]: values }));
  };
  inputs[0].focus();
}

export function signIn(refusal, then) {
  if (document.querySelector("dialog.sign-in")) return;
  const typed = el("input", { type: "password", autocomplete: "off", required: true, pattern: "\\s*[!-~]+\\s*", "aria-label": "Token" });
  const file = el("input", { type: "file", "aria-label": "login.json" }), trouble = el("div");
  const body = [el("p", {}, "Choose login.json from your folder of credentials, or paste its token."), file, typed, trouble];
  const { dialog, cancel } = confirm("Sign in", body, "Sign in", null);
  dialog.classList.add("sign-in");
  cancel.remove();
  show(trouble, refusal && notice("warning", refusal));
  file.onchange = async () => {
    typed.value = /"token"\s*:\s*"([!#-~]+)"/.exec(await file.files[0]?.slice(0, 4096).text())?.[1] ?? "";
    if (typed.value) dialog.firstChild.requestSubmit();
    else show(trouble, notice("warning", "This file holds no token."));
  };
  dialog.firstChild.onsubmit = (event) => {
    event.preventDefault();
    token.set(typed.value.trim());
    dialog.close();
    dialog.remove();
    then();
  };
}
