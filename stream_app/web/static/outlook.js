// The charts of what spans several steps: scenario paths, the ramp envelope and each day's energy.

import { clock, counted, megawatts, nominal, number, percent } from "./format.js";
import { axis, band, bars, dots, line, plot } from "./plot.js";

const HOUR_MS = 3_600_000;
const OFF = "Begins with the next forecast.";

const megawattHours = (mwh) => `${number(mwh)} MWh`;
const hoursOf = (span) => (Date.parse(span.end) - Date.parse(span.start)) / HOUR_MS;
const valueAxis = (more) => axis("value", { splitNumber: 4, axisLabel: { formatter: number }, ...more });

function boundsOf(span, coverage) {
  const found = span?.intervals.find((interval) => interval.coverage === coverage);
  return found && [found.lower, found.upper];
}

// One slot for every step from the first to the last, so that a gap shows.
function steps({ starts, minutes }, times) {
  const [first, step] = [Date.parse(starts[0]), minutes * 60_000];
  const length = (Date.parse(starts.at(-1)) - first) / step + 1;
  const slots = Array.from({ length }, (_, k) => first + k * step);
  const every = length * step > 100 * HOUR_MS ? 24 : length * step > 30 * HOUR_MS ? 12 : 6;
  const minuteOf = (k) => times.hour(slots[k]).split(":").reduce((hour, minute) => 60 * hour + +minute);
  const axisLabel = {
    interval: (k) => minuteOf(k) % (60 * every) < minutes,
    formatter: (k) => (minuteOf(+k) < minutes ? times.day : times.hour)(slots[+k]),
  };
  return { slots, x: axis("category", { data: slots.map((_, k) => k), boundaryGap: false, axisLabel }) };
}

function record({ spanScores, coverage }, kind, hours) {
  const own = spanScores.find((some) => some.kind === kind && some.hours === hours);
  const score = own?.scores.find((some) => some.coverage === coverage);
  const what = kind === "energy" ? "day" : `${hours}-hour ramp`;
  return score ? ` Covered ${percent(score.picp)} of ${counted(score.hours, what)}.` : "";
}

function paths({ paths: drawn }, times) {
  const caption = "In MW. Each line is one way in which the output may run; all are equally likely.";
  if (!drawn) return { caption, blank: OFF };
  const { slots, x } = steps(drawn, times);
  const column = new Map(drawn.starts.map((start, k) => [Date.parse(start), k]));
  const rows = drawn.power_mw.map((path) => slots.map((time) => path[column.get(time)]));
  return {
    caption,
    x,
    y: valueAxis({ min: 0 }),
    series: rows.map((row, k) => line(row, "--accent", k ? { width: 1, opacity: 0.3 } : {})),
    legend: [["", "--accent", `${counted(rows.length, "path")}, one in bold`]],
    tip(k) {
      const values = rows.map((row) => row[k]);
      const range = `${megawatts(Math.min(...values))} to ${megawatts(Math.max(...values))}`;
      return [times.moment(slots[k]), values[0] != null && `These paths: ${range}`];
    },
  };
}

function ramps(view, times) {
  const { spans, paths: drawn, coverage } = view;
  const caption = `The change in MW from each time on.${record(view, "ramp", 1)}${record(view, "ramp", 3)}`;
  const all = spans?.spans.filter((span) => span.kind === "ramp") ?? [];
  if (!all.length || !drawn) return { caption, blank: spans ? "The forecast is too short for a ramp." : OFF };
  const { slots, x } = steps(drawn, times);
  const [short, long] = [1, 3].map((hours) => {
    const own = new Map(all.filter((span) => hoursOf(span) === hours).map((span) => [Date.parse(span.start), span]));
    return slots.map((time) => boundsOf(own.get(time), coverage));
  });
  const told = (name, pair) => pair && `${name}: ${megawatts(pair[0])} to ${megawatts(pair[1])}`;
  const series = [...band(long, "--outer"), ...band(short, "--inner", 2)];
  return {
    caption,
    x,
    y: valueAxis(),
    series: series.map((some) => ({ ...some, stackStrategy: "all" })),
    legend: [
      ["area", "--inner", `In 1 hour, ${nominal(coverage)} interval`],
      ["area", "--outer", "In 3 hours"],
    ],
    tip: (k) => [times.moment(slots[k]), told("In 1 hour", short[k]), told("In 3 hours", long[k])],
  };
}

function energy(view) {
  const { spans, coverage } = view;
  const caption = `In MWh${spans ? `, for days of ${spans.day_timezone}` : ""}.${record(view, "energy", 24)}`;
  const days = spans?.spans.filter((span) => span.kind === "energy" && boundsOf(span, coverage)) ?? [];
  if (!days.length) return { caption, blank: spans ? "No day is forecast to its end." : OFF };
  const bounds = days.map((day) => boundsOf(day, coverage));
  const names = days.map((day) => clock(spans.day_timezone).day(day.start));
  const stacked = (data, colour, more) => ({ ...bars(data, colour), stack: "day", barMaxWidth: 44, ...more });
  const metered = days.map((day) => day.metered);
  return {
    caption,
    x: axis("category", { data: names }),
    y: valueAxis({ min: 0 }),
    series: [
      stacked(bounds.map(([lower]) => lower), "--band"),
      stacked(bounds.map(([lower, upper]) => upper - lower), "--inner", { barMinHeight: 2 }),
      dots(days.map((day) => day.median), "--accent", 9),
      dots(metered, "--ink"),
    ],
    legend: [
      ["area", "--inner", `${nominal(coverage)} interval`],
      ["dot", "--accent", "Median"],
      ...(metered.some((mwh) => mwh != null) ? [["dot", "--ink", "Metered so far"]] : []),
    ],
    tip: (k) => [
      names[k],
      `${megawattHours(bounds[k][0])} to ${megawattHours(bounds[k][1])}`,
      `Median: ${megawattHours(days[k].median)}`,
      metered[k] != null && `Metered so far: ${megawattHours(metered[k])}`,
      days[k].status === "warming_up" && "Still warming up",
    ],
  };
}

export function drawOutlook(view, times) {
  const { spans, paths: count } = view.fleet.settings;
  const charts = { paths: [paths, spans || count], ramps: [ramps, spans], energy: [energy, spans] };
  document.getElementById("paths").className = `card ${spans ? "third" : "whole"}`;
  for (const [id, [chart, on]] of Object.entries(charts)) {
    document.getElementById(id).hidden = !on;
    if (on) plot(id, { ...chart(view, times), left: id === "energy" ? 56 : 46 });
  }
}
