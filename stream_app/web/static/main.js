// The choices, which live in the URL, and the loop that keeps the page current.

import { drawCharts, NARROW } from "./charts.js";
import { clock, fill, nominal } from "./format.js";
import { load } from "./load.js";
import { showFleetTables, showServiceTables } from "./tables.js";
import { showDisconnected, showEmpty, showTiles, showTrust } from "./trust.js";

const REFRESH_MS = 2000;
const OWN_ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone ?? "UTC";
const TIME_ZONES = [...new Set([OWN_ZONE, "UTC", ...Intl.supportedValuesOf("timeZone")])];
const byId = (id) => document.getElementById(id);

let view, heardAt, timer;
let round = 0;

function wanted() {
  const chosen = Object.fromEntries(new URLSearchParams(location.search));
  return { ...chosen, time_zone: TIME_ZONES.includes(chosen.time_zone) ? chosen.time_zone : OWN_ZONE };
}

function offer(id, values, chosen, label = String) {
  fill(`#${id}`, ...values.map((value) => new Option(label(value), value)));
  if (byId(id).value !== String(chosen)) byId(id).value = chosen;
}

function showChoices({ fleets, fleet, coverage }) {
  const { methods, coverages } = fleet.settings;
  offer(
    "fleet",
    fleets.map((some) => some.fleet_id),
    fleet.fleet_id,
  );
  offer("node", fleet.nodes, fleet.node, (node) => (node === "fleet" ? "Whole fleet" : node));
  offer("method", methods, fleet.method);
  offer("coverage", coverages.toSorted(), coverage, nominal);
  offer("time_zone", TIME_ZONES, wanted().time_zone);
  byId("method").parentElement.hidden = methods.length < 2;
}

function show(redraw) {
  const times = clock(wanted().time_zone);
  byId("choices").hidden = !view.fleet;
  byId("of-fleet").hidden = !view.scores;
  byId("of-service").hidden = false;
  showServiceTables(view);
  if (!view.fleet) return showEmpty(view);
  showChoices(view);
  showTrust(view, times);
  if (!view.scores) return;
  showTiles(view, times);
  showFleetTables(view, times);
  if (redraw) drawCharts(view, times);
}

async function refresh() {
  const own = ++round;
  clearTimeout(timer);
  const [loaded] = await Promise.allSettled([load(wanted(), view)]);
  if (own !== round) return; // a newer choice has overtaken this one
  timer = setTimeout(refresh, document.hidden ? 15 * REFRESH_MS : REFRESH_MS);
  document.body.classList.toggle("disconnected", !loaded.value);
  if (!loaded.value) return showDisconnected(loaded.reason, heardAt);
  const changed = loaded.value.key !== view?.key;
  [view, heardAt] = [loaded.value, Date.now()];
  show(changed);
}

byId("choices").addEventListener("change", ({ target }) => {
  const parameters = new URLSearchParams(location.search);
  parameters.set(target.id, target.value);
  if (target.id === "fleet") parameters.delete("node");
  history.replaceState(null, "", `?${parameters}`);
  refresh();
});
document.addEventListener("visibilitychange", () => document.hidden || refresh());
for (const query of ["(prefers-color-scheme: dark)", NARROW]) {
  matchMedia(query).addEventListener("change", () => {
    if (view?.scores) drawCharts(view, clock(wanted().time_zone));
  });
}
refresh();
