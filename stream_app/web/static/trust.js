// The top of the page: the answer, its reasons and four figures.

import { counted, element, fill, nominal, percent, since } from "./format.js";
import { Refusal } from "./load.js";

const QUESTION = "Can I trust today’s intervals?";
const ANSWERS = { good: "Yes", caution: "With care", waiting: "Not yet", bad: "No" };
const CAUSES = {
  halted: "the fleet is halted",
  unserved: "no worker serves them",
  worker_not_ready: "the worker is not ready",
  unreadable: "the state cannot be read",
  stale: "they are stale",
  coverage_low: "they cover too little",
  coverage_doubtful: "coverage is doubtful",
  refresh_coverage_low: "refreshed intervals cover too little",
  no_intervals: "there are none",
  warming_up: "warming up",
  uncalibrated: "not calibrated",
  degraded: "forecasts are missing",
  sites_out: "a site seems to be out",
  readings_late: "readings are late",
  unchecked: "not yet checked",
  zone_coverage_low: "a zone falls short",
};

function state({ tone, question = QUESTION, answer, reasons, extra, chip, title }) {
  document.querySelector("#verdict").className = `card ${tone}`;
  document.querySelector("#connection").className = `chip ${chip[0]}`;
  document.title = [title, answer, "Fleetband"].filter(Boolean).join(" · ");
  fill("#connection", chip[1]);
  fill("#question", question);
  fill("#answer", answer);
  const items = reasons.map(([trust, ...text]) => element("li", trust, ...text));
  fill("#reasons", element("ul", "", ...items), extra);
}

export function showTrust({ fleet }, times) {
  const { trust, findings, checks, settings } = fleet;
  const reasons = findings.map((finding) => [finding.trust, finding.text]);
  if (checks.length && trust !== "bad" && checks.every((check) => check.verdict === "ok")) {
    const hours = counted(checks.at(-1).hours, "scored hour");
    reasons.push(["good", `Every coverage is within chance of nominal, over ${hours}.`]);
  }
  const replay = fleet.freshness === "historical";
  if (replay) {
    reasons.push(["waiting", `This feed replays the past, and has reached ${times.full(fleet.cycle)}.`]);
  }
  const cause = trust === "good" ? "no sign of trouble" : CAUSES[findings[0].code];
  const progress = Object.assign(element("progress"), { max: settings.min_history });
  progress.value = fleet.warm_up_hours ?? 0;
  state({
    tone: trust,
    question: replay ? "Can I trust these replayed intervals?" : QUESTION,
    answer: cause ? `${ANSWERS[trust]}: ${cause}` : ANSWERS[trust],
    reasons,
    extra: fleet.warm_up_hours == null ? null : progress,
    chip: replay ? ["waiting", "Replay"] : ["good", "Connected"],
    title: fleet.fleet_id,
  });
}

export function showEmpty({ workers, rejected }) {
  const reasons = [
    [
      "waiting",
      "Send a fleet’s history with ",
      element("code", "", "fleetband publish FOLDER --warm-up"),
      ".",
    ],
    ["waiting", "It appears here with its first valid message."],
  ];
  if (rejected.length) reasons.unshift(["caution", "Messages have come, but were rejected: see below."]);
  if (workers.every((worker) => worker.problems.length)) reasons.unshift(["caution", "No worker is ready."]);
  state({ tone: "waiting", answer: "There is no fleet yet", reasons, chip: ["good", "Connected"] });
}

export function showDisconnected(error, heardAt) {
  const cause =
    error instanceof Refusal ? `The worker says: ${error.message}.` : "The worker does not answer.";
  const age = heardAt ? `What is shown below is ${since(heardAt)} old. ` : "";
  state({
    tone: "bad",
    answer: "Unknown: disconnected",
    reasons: [
      ["bad", cause],
      ["waiting", `${age}This page keeps trying.`],
    ],
    chip: ["bad", "Disconnected"],
  });
}

const tile = (title, value, note, tone = "") =>
  element(
    "div",
    `card ${tone}`,
    element("h3", "", title),
    element("strong", "", value),
    element("p", "", note),
  );

function coverageTile({ fleet, coverage }) {
  const own = fleet.checks.filter((check) => check.coverage === coverage);
  const check =
    ["low", "doubtful"].flatMap((kind) => own.filter((some) => some.verdict === kind))[0] ?? own[0];
  const title = `Covered by the ${nominal(coverage)} interval`;
  if (!check) return tile(title, "–", "Too few hours scored");
  const note = `Last ${counted(check.days, "day")}; alert below ${percent(check.lower)}`;
  return tile(title, percent(check.picp), note, { low: "bad", doubtful: "caution" }[check.verdict]);
}

function widthTile({ scores }) {
  const now = scores.rolling.at(-1);
  if (!now) return tile("Width, of capacity", "–", "Too few hours scored");
  const note = `Raw: ${percent(now.raw.aiw)} wide, covering ${percent(now.raw.picp)}`;
  return tile("Width, of capacity", percent(now.published.aiw), note);
}

function sitesTile({ fleet, sites }) {
  const { site_count: count, missing_count: missing, out_count: out, under_total_count: totals } = sites;
  let note = missing ? `${counted(missing, "site")} without forecasts or readings` : "None is missing";
  if (!missing && totals) note = `${counted(totals, "site")} metered only as a total`;
  if (fleet.missing_share) note = `${percent(fleet.missing_share)} of capacity on a fallback`;
  if (!fleet.cycle) return tile("Sites registered", String(count), "Waiting for their forecasts");
  if (out) note = `${counted(out, "site")} out${missing || fleet.missing_share ? `; ${note}` : ""}`;
  const troubled = missing || fleet.outages.some((outage) => !outage.stated);
  return tile("Sites reporting", `${count - missing} of ${count}`, note, troubled ? "caution" : "");
}

function cycleTile({ fleet, workers }, times) {
  const lag = workers.flatMap((worker) => Object.values(worker.lag)).reduce((a, b) => a + b, 0);
  const behind = workers.length ? `lag ${counted(lag, "message")}` : "no worker";
  if (!fleet.cycle) return tile("Newest forecasts", "–", `None yet; ${behind}`);
  const note = `Published ${since(fleet.published_at)} ago; ${behind}`;
  return tile(
    "Newest forecasts",
    times.moment(fleet.issued_at),
    note,
    fleet.freshness === "stale" ? "bad" : "",
  );
}

export function showTiles(view, times) {
  fill("#tiles", ...[coverageTile, widthTile, sitesTile, cycleTile].map((make) => make(view, times)));
}
