// The providers, sites, rejected messages and workers.

import { counted, element, fill, megawatts, nominal, percent, since, wholePercent, words } from "./format.js";

const NOTABLE = 0.15; // a fall in coverage, or a shortfall, that earns a colour
const DROPPED = 0.05; // a provider with less weight has all but no say
const SHOWN_REJECTIONS = 8;
const nameOf = (row) => row.provider ?? "(not stated)";
const lead = (text) => element("p", "lead", text);
const none = (text) => element("p", "none", text);

// A column is [heading, class, value of a row, optionally the tone of a row].
function table(columns, rows) {
  const headings = columns.map(([heading, kind]) => element("th", kind, heading));
  const cells = (row) =>
    columns.map(([, kind, value, tone]) => element("td", `${kind} ${tone?.(row) || ""}`, value(row)));
  const body = element("tbody", "", ...rows.map((row) => element("tr", "", ...cells(row))));
  const head = element("thead", "", element("tr", "", ...headings));
  return element("div", "scroll", element("table", "", head, body));
}

function split({ picp, below, above }) {
  if (picp == null) return "";
  const bar = element("span", "split", element("i"), element("i"));
  [bar.firstChild.style.width, bar.lastChild.style.width] = [below, above].map((s) => `${100 * s}%`);
  bar.title = `${wholePercent(below)} of readings fell below the interval, and ${wholePercent(above)} above`;
  return bar;
}

function calibrationColumns(coverage) {
  const change = (row) => (row.picp == null || row.picp_before == null ? null : row.picp - row.picp_before);
  const points = (share) =>
    `${share <= -0.005 ? "▾ " : share >= 0.005 ? "▴ " : ""}${Math.abs(100 * share).toFixed(0)} pt`;
  return [
    [
      "Covered",
      "",
      (row) => wholePercent(row.picp),
      (row) => (row.picp ?? 1) < coverage - NOTABLE && "caution",
    ],
    [
      "Change",
      "",
      (row) => (change(row) == null ? "–" : points(change(row))),
      (row) => change(row) < -NOTABLE && "bad",
    ],
    ["Below, in, above", "roomy", split],
  ];
}

function trouble({ outage, fallback, meter, reading, silent_hours: hours }, times) {
  const out = outage && `${outage.stated ? "stated to be out or limited" : "seems to be out"} since ${times.moment(outage.since)}`;
  const forecast = fallback && `no forecast (fallback: ${words(fallback)})`;
  const whose = meter === "site" ? "" : ` of the ${meter}’s total`;
  const silence = hours > 0 && `no usable reading${whose} for ${hours} h (${words(reading ?? "missing")})`;
  return [out, forecast, silence].filter(Boolean).join("; ");
}

function showRankings({ ranking, ranked, ranked_count: count }) {
  for (const id of ["#ranking", "#ranked"]) document.querySelector(id).hidden = !ranking.length;
  if (!ranking.length) return;
  const [best] = ranking;
  const change = `${percent(Math.abs(best.gain))} ${best.gain < 0 ? "higher" : "lower"}`;
  const ofFleet = [
    ["Provider", "text", (row) => `${ranking.indexOf(row) + 1}. ${nameOf(row)}`],
    ["Site-hours", "roomy", (row) => row.hours.toLocaleString("en")],
    ["Loss", "", (row) => megawatts(row.loss_mw)],
    ["Combining saves", "", (row) => percent(row.gain)],
    ["Weight now", "", (row) => wholePercent(row.weight), (row) => row.weight < DROPPED && "caution"],
  ];
  fill(
    "#ranking .body",
    element("p", "", `The combination’s loss is ${change} than that of the best provider, ${nameOf(best)}.`),
    lead(`The mean pinball loss of P10, P50 and P90 in the last weeks, at the ${counted(count, "site")} with
      several providers. Each is ranked against the combination in its own hours.`),
    table(ofFleet, ranking),
  );
  const weighted = (row) => `${nameOf(row)} (${wholePercent(row.weight)})`;
  const ofSites = [
    ["Site", "text", (row) => row.site_id],
    ["Best first, with weight now", "text", (row) => row.ranking.map(weighted).join(", ")],
    ["Gain over best", "", (row) => percent(row.ranking[0].gain)],
  ];
  fill("#ranked .body", count > ranked.length ? lead(`The largest of ${count}.`) : null, table(ofSites, ranked));
}

export function showFleetTables({ sites: health }, times) {
  showRankings(health);
  const { coverage, days, providers, missing, out, under_total_count: totals } = health;
  const onlyTotals = totals > 0 && totals === health.site_count;
  const calibration = calibrationColumns(coverage);
  const site = ["Site", "text", (row) => row.site_id];
  const reporting = (row) => `${row.sites - row.missing_sites} of ${row.sites}`;
  const ofProviders = [
    ["Provider", "text", nameOf],
    ["Sites", "", reporting, (row) => row.missing_sites && "caution"],
    ["Capacity", "roomy", (row) => megawatts(row.capacity_mw)],
    ...(onlyTotals ? [] : calibration),
  ];
  fill(
    "#providers .body",
    onlyTotals
      ? null
      : lead(`What their sites’ ${nominal(coverage)} intervals covered in the last ${days} days, and the
          change from the ${days} before. The worst come first.`),
    providers.length ? table(ofProviders, providers) : none("No site is registered yet."),
  );
  const ofMissing = [
    site,
    ["Capacity", "", (row) => megawatts(row.capacity_mw)],
    ["Trouble", "text", (row) => trouble(row, times), () => "caution"],
  ];
  const troubled = [...new Map([...out, ...missing].map((row) => [row.site_id, row])).values()];
  const isCut = health.out_count > out.length || health.missing_count > missing.length;
  const unscored = onlyTotals
    ? "Only totals are metered, so no site can be scored on its own."
    : "No site has enough scored hours yet.";
  const scored = health.sites.filter((row) => row.picp != null);
  fill(
    "#missing .body",
    isCut ? lead(`The largest of ${health.out_count} out and ${health.missing_count} missing.`) : null,
    troubled.length ? table(ofMissing, troubled) : none(totals ? "None is missing." : "None is out or missing."),
    totals ? lead(`Outages cannot be seen at the ${counted(totals, "site")} metered only as a total.`) : null,
  );
  fill(
    "#sites .body",
    lead(`Each site’s own ${nominal(coverage)} interval in the last ${days} days.`),
    scored.length
      ? table([site, ["Provider", "text", (row) => row.provider ?? "–"], ...calibration], scored)
      : none(unscored),
  );
}

function showRejected(rejected) {
  const kinds = new Map();
  for (const message of rejected) {
    const key = JSON.stringify([message.code, message.reason.replace(/\d+|'[^']*'/g, "")]);
    if (!kinds.has(key)) kinds.set(key, { ...message, count: 0 });
    kinds.get(key).count += 1;
  }
  const origin = (row) =>
    row.origin_topic ? ` (${row.origin_topic}, ${row.origin_partition}:${row.origin_offset})` : "";
  const columns = [
    ["Kind", "text", (row) => words(row.code) + (row.partial ? ", in part" : "")],
    ["Count", "", (row) => String(row.count)],
    ["Newest reason", "text", (row) => row.reason + origin(row)],
  ];
  const commonest = [...kinds.values()].sort((a, b) => b.count - a.count).slice(0, SHOWN_REJECTIONS);
  if (!rejected.length) return fill("#rejected .body", none("Nothing has been rejected."));
  fill(
    "#rejected .body",
    lead(`The newest ${counted(rejected.length, "rejection")}, the commonest first.`),
    table(columns, commonest),
  );
}

export function showServiceTables({ rejected, workers }) {
  showRejected(rejected);
  const columns = [
    ["Worker", "text", (row) => row.worker_id],
    [
      "State",
      "text",
      (row) => row.problems.join("; ") || "ready",
      (row) => (row.problems.length ? "bad" : "good"),
    ],
    ["Up", "roomy", (row) => since(row.started_at)],
    ["Partitions", "roomy", (row) => String(row.partitions.length)],
    [
      "Lag",
      "",
      (row) =>
        counted(
          Object.values(row.lag).reduce((a, b) => a + b, 0),
          "message",
        ),
    ],
  ];
  fill("#workers .body", workers.length ? table(columns, workers) : none("No worker is running."));
}
