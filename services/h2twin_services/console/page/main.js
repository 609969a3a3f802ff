// Asks for the plant's state each second, and shows it. With no answer, all of it is marked old.

import { get, token } from "./api.js";
import { signIn } from "./dialogs.js";
import { byId, show } from "./dom.js";
import { rigView } from "./equipment.js";
import { useZone } from "./format.js";
import { alarms, header, services, tiles } from "./glance.js";
import { costs, drawOverview, drawPast, drawPlanHeading, refreshTrends, trace, watchChoices } from "./trends.js";
import { decisions, versionsView, waiting } from "./versions.js";

const EVERY_MS = 1000, LOST_AFTER_MS = 5000;
let heardAt = Date.now(), isAsking = false;

const page = {
  state: null,
  // By the wall clock, which goes on while a tablet sleeps.
  get isLost() { return Math.abs(Date.now() - heardAt) > LOST_AFTER_MS; },
  get mayCommand() { return this.state?.you.role === "operator" && !this.isLost; },
  get costs() { return costs.data; },
  get costsAreOld() { return Boolean(costs.trouble); },
  trace: (row) => trace(row, page),
  redraw,
};

function redraw() {
  const { state, isLost } = page;
  document.body.classList.toggle("lost", isLost);
  document.querySelector("main").hidden = !state;
  show(byId("alarms"), (state || isLost) && alarms(state, page));
  show(byId("decisions"), decisions(state));
  show(byId("header"), state ? header(state) : "h2twin console");
  if (!state) return;
  const count = state.alarms.length + waiting(state).length + isLost;
  document.title = `${count ? `(${count}) ` : ""}${state.plant} · h2twin`;
  show(byId("tiles"), tiles(state, page));
  show(byId("rigs"), state.rigs.map((rig) => rigView(rig, state, page)));
  show(byId("models"), state.models && versionsView(state, page));
  show(byId("services"), services(state));
  drawPlanHeading(page);
}

async function ask() {
  if (document.querySelector("dialog.sign-in")) heardAt = Date.now();
  else if (!isAsking) {
    isAsking = true;
    try {
      const state = await get("state", {}, LOST_AFTER_MS / 1000);
      if (!page.state && !state.is_scheduled) byId("range").value = "3600";
      [page.state, heardAt] = [state, Date.now()];
      useZone(state.timezone);
    } catch (error) {
      if (error.status === 401) {
        [page.state, heardAt] = [null, Date.now()];
        signIn(token.get() && error.message, ask);
        token.forget();
      }
    }
    isAsking = false;
  }
  redraw();
  if (page.state && !page.isLost && !document.hidden) refreshTrends(page.state, page);
}

watchChoices(page);
addEventListener("resize", () => page.state && [drawOverview, drawPast].forEach((draw) => draw(page)));
document.addEventListener("visibilitychange", () => {
  redraw();
  ask();
});
setInterval(ask, EVERY_MS);
ask();
