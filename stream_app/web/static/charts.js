// Each chart is a function from the view (see load.js) to what `plot` takes.

import { counted, megawatts, nominal, number, percent } from "./format.js";
import { drawOutlook } from "./outlook.js";
import { axis, band, bars, coverageAxis, css, dots, line, plot, rule, shareAxis } from "./plot.js";
import { drawNarrowing } from "./refresh.js";

export const NARROW = "(max-width: 600px)";
const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;
const HOURS_A_DAY = 24;
const UNSCORED = "Begins once calibrated intervals have met enough readings.";
const PAIR = [
  ["", "--accent", "Published"],
  ["", "--raw", "Raw"],
];
const NOMINAL = ["dashed", "--ink", "Nominal"];

const compared = ({ published, raw }) => [
  `Published: covered ${percent(published.picp)}, ${percent(published.aiw)} wide`,
  `Raw: covered ${percent(raw.picp)}, ${percent(raw.aiw)} wide`,
  counted(published.hours, "hour"),
];

// One slot for every target, so that a gap shows. The newest cycle overrides what was kept before.
function slots({ history, message }, stepMs) {
  const held = new Map(history.hours.map((hour) => [Date.parse(hour.start), hour]));
  for (const hour of message?.hours ?? []) {
    const time = Date.parse(hour.start);
    held.set(time, { ...held.get(time), published: hour });
  }
  const first = Math.min(...held.keys());
  const length = held.size && (Math.max(...held.keys()) - first) / stepMs + 1;
  return Array.from({ length }, (_, k) => ({ time: first + k * stepMs, ...held.get(first + k * stepMs) }));
}

function fan(view, times) {
  const past = view.fleet.settings.refresh ? "the interval before any refresh" : "an interval of the shortest leads";
  const caption = `In MW. Past hours show ${past}; the rest show the newest forecast.`;
  const narrow = matchMedia(NARROW).matches;
  const earliest = narrow && view.fleet.cycle ? Date.parse(view.fleet.cycle) - HOURS_A_DAY * HOUR_MS : 0;
  const minutes = Math.min(view.history.minutes, view.message?.minutes ?? Infinity);
  const perHour = HOUR_MS / (minutes * MINUTE_MS);
  const hours = slots(view, minutes * MINUTE_MS).filter((hour) => hour.time >= earliest);
  if (!hours.length) return { caption, blank: "No forecast or reading has come yet." };
  const { coverage, fleet } = view;
  const inner = Math.min(...fleet.settings.coverages);
  const boundsAt = (level) =>
    hours.map((hour) => {
      const found = hour.published?.intervals.find((interval) => interval.coverage === level);
      return found && [found.lower_mw, found.upper_mw];
    });
  const bounds = boundsAt(coverage);
  const missed = ({ actual_mw: mw }, k) =>
    mw != null && bounds[k] && (mw < bounds[k][0] || mw > bounds[k][1]);
  const newest = hours.findIndex((hour) => hour.time === Date.parse(fleet.cycle));
  const align = newest > 0.85 * hours.length ? "right" : "center"; // so that the edge does not cut it off
  const flag = { formatter: "Newest forecast", color: css("--muted"), fontSize: 11, distance: 2, align };
  const step = hours.length > 150 * perHour ? HOURS_A_DAY : narrow ? 12 : 6;
  const hourOf = (k) => parseInt(times.hour(hours[k].time), 10);
  const label = (k) => (hourOf(k) ? times.hour : times.day)(hours[k].time);
  const beginsHour = (k) => +times.hour(hours[k].time).slice(-2) < minutes;
  const axisLabel = { interval: (k) => beginsHour(k) && hourOf(k) % step === 0, formatter: (key) => label(+key) };
  return {
    caption,
    x: axis("category", { data: hours.map((_, k) => k), boundaryGap: false, axisLabel }),
    y: axis("value", { min: 0, splitNumber: 4, axisLabel: { formatter: number } }),
    series: [
      ...band(bounds, "--outer"),
      ...(inner < coverage ? band(boundsAt(inner), "--inner", 2) : []),
      line(
        hours.map((hour) => hour.published?.median_mw),
        "--accent",
        { width: 1.5 },
        newest < 0 ? {} : rule({ xAxis: newest }, flag),
      ),
      dots(
        hours.map((hour, k) => (missed(hour, k) ? null : hour.actual_mw)),
        "--ink",
        4.5 / Math.sqrt(perHour),
      ),
      dots(
        hours.map((hour, k) => (missed(hour, k) ? hour.actual_mw : null)),
        "--bad",
        8 / Math.sqrt(perHour),
      ),
    ],
    legend: [
      ["area", "--outer", `${nominal(coverage)} interval`],
      ...(inner < coverage ? [["area", "--inner", `${nominal(inner)} interval`]] : []),
      ["", "--accent", "Median"],
      ["dot", "--ink", "Output"],
      ["dot", "--bad", "Output outside the interval"],
    ],
    tip: (k) => [
      times.moment(hours[k].time),
      `Output: ${megawatts(hours[k].actual_mw)}`,
      hours[k].estimated_share && `${percent(hours[k].estimated_share)} of capacity estimated`,
      bounds[k] && `${nominal(coverage)} interval: ${number(bounds[k][0])} to ${megawatts(bounds[k][1])}`,
      bounds[k] &&
        `Median: ${megawatts(hours[k].published.median_mw)}, ${hours[k].published.lead_hours} h ahead`,
    ],
  };
}

function overTime({ scores: { rolling: points } }, times, caption, more) {
  if (!points.length) return { caption, blank: UNSCORED };
  const days = points.map((point) => times.day(point.until));
  const axisLabel = {
    interval: (k) => days[k] !== days[k - 1],
    formatter: (key) => days[+key],
    textMargin: [0, 10],
  };
  return {
    caption: `${caption} Each point looks back ${counted(points[0].check.days, "day")}.`,
    x: axis("category", { data: points.map((_, k) => k), boundaryGap: false, axisLabel }),
    tip: (k) => [`Up to ${times.moment(points[k].until)}`, ...compared(points[k])],
    ...more(points),
  };
}

const rolling = (view, times) =>
  overTime(view, times, "Below the grey range, the alert is raised.", (points) => ({
    y: coverageAxis(points.flatMap((point) => [point.check.lower, point.check.picp, point.raw.picp])),
    series: [
      ...band(
        points.map(({ check }) => [check.lower, check.upper]),
        "--band",
      ),
      line(
        points.map((point) => point.raw.picp),
        "--raw",
        { width: 1.5 },
      ),
      line(
        points.map((point) => point.check.picp),
        "--accent",
        { width: 2.5 },
        rule({ yAxis: view.coverage }),
      ),
      dots(
        points.map(({ check }) => (check.verdict === "low" ? check.picp : null)),
        "--bad",
      ),
    ],
    legend: [...PAIR, NOMINAL, ["area", "--band", "What chance allows"]],
  }));

const width = (view, times) =>
  overTime(view, times, "As a share of capacity.", (points) => ({
    y: shareAxis({ min: 0 }),
    series: [
      line(
        points.map((point) => point.raw.aiw),
        "--raw",
        { width: 1.5 },
      ),
      line(
        points.map((point) => point.published.aiw),
        "--accent",
        { width: 2.5 },
      ),
    ],
    legend: PAIR,
  }));

// `groups` may have holes, for categories in which nothing was scored.
function byGroup(view, caption, groups, labels, heading) {
  if (!groups.some(Boolean)) return { caption, blank: UNSCORED };
  const [published, raw] = ["published", "raw"].map((kind) => groups.map((group) => group?.[kind].picp));
  return {
    caption,
    x: axis("category", { data: labels }),
    y: shareAxis({ min: 0, max: 1, interval: 0.25 }),
    series: [{ ...bars(published, "--inner"), ...rule({ yAxis: view.coverage }) }, dots(raw, "--raw")],
    legend: [["area", "--inner", "Published"], ["dot", "--raw", "Raw"], NOMINAL],
    tip: (k) => [heading(labels[k]), ...(groups[k] ? compared(groups[k]) : ["No hour was scored"])],
  };
}

function byHour(view) {
  const { by_hour: found, time_zone: zone } = view.scores;
  const labels = Array.from({ length: HOURS_A_DAY }, (_, hour) => String(hour).padStart(2, "0"));
  const groups = labels.map((hour) => found.find((group) => group.hour_of_day === +hour));
  return byGroup(view, `${windowOf(view)}, in ${zone}.`, groups, labels, (hour) => `From ${hour}:00`);
}

function byLead(view) {
  const groups = view.scores.by_lead;
  const labels = groups.map((group) => `${group.lead} h`);
  return byGroup(view, `${windowOf(view)}, by hours ahead.`, groups, labels, (lead) => `${lead} ahead`);
}

function reliability(view) {
  const caption = `${windowOf(view)}: covered against promised.`;
  const groups = view.scores.by_coverage;
  if (!groups.length) return { caption, blank: UNSCORED };
  const levels = groups.map((group) => group.published.coverage);
  const [published, raw] = ["published", "raw"].map((kind) => groups.map((group) => group[kind].picp));
  const marked = { showSymbol: true, symbolSize: 6 };
  return {
    caption,
    x: axis("category", { data: levels.map(nominal) }),
    y: coverageAxis([...levels, ...published, ...raw]),
    series: [
      line(levels, "--ink", { width: 1, type: [4, 3] }),
      line(raw, "--raw", { width: 1.5 }, marked),
      line(published, "--accent", { width: 2.5 }, marked),
    ],
    legend: [...PAIR, NOMINAL],
    tip: (k) => [`The ${nominal(levels[k])} interval`, ...compared(groups[k])],
  };
}

const windowOf = ({ fleet }) => `Last ${counted(fleet.settings.coverage_days, "day")}`;

export function drawCharts(view, times) {
  drawOutlook(view, times);
  const charts = { fan, rolling, width, "by-hour": byHour, "by-lead": byLead, reliability };
  for (const [id, chart] of Object.entries(charts)) plot(id, chart(view, times));
  drawNarrowing(view);
}
