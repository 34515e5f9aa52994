// How the band narrows as a target comes near. The card shows only where refresh is on.

import { counted, nominal, percent, wholePercent } from "./format.js";
import { axis, bars, css, plot, shareAxis } from "./plot.js";

const lead = (minutes) => (minutes === 0 ? "Now" : minutes < 60 ? `${minutes} min` : `${minutes / 60} h`);

function narrowing({ report, coverage, scores: standing }) {
  const chosen = (scores) => scores.find((score) => score.coverage === coverage);
  const caption = `The width of the ${nominal(coverage)} interval by time ahead, as a share of capacity.`;
  const leads = (report?.refreshed ?? []).filter(({ scores }) => chosen(scores)).toReversed();
  const before = chosen(standing.by_coverage.map((group) => group.published));
  if (!leads.length || !before) return { caption, blank: "Begins once refreshed intervals have met readings." };
  const names = ["Before", ...leads.map((one) => lead(one.lead_minutes))];
  const scores = [before, ...leads.map((one) => chosen(one.scores))];
  const low = [false, ...leads.map(({ checks }) => checks.some((check) => check.verdict === "low"))];
  const colour = (k) => css(low[k] ? "--bad" : k ? "--inner" : "--raw");
  const label = {
    show: true,
    position: "top",
    color: css("--muted"),
    fontSize: 11,
    formatter: ({ dataIndex }) => wholePercent(scores[dataIndex].picp),
  };
  const widths = scores.map((score, k) => ({ value: score.aiw, itemStyle: { color: colour(k) } }));
  return {
    caption: `${caption} Above each bar, how often it held.`,
    x: axis("category", { data: names }),
    y: shareAxis({ min: 0 }),
    series: [{ ...bars(widths, "--inner"), barMaxWidth: 56, label }],
    legend: [
      ["area", "--raw", "Before any refresh"],
      ["area", "--inner", "Refreshed"],
      ...(low.includes(true) ? [["area", "--bad", "Covers too little"]] : []),
    ],
    tip: (k) => [
      k ? `Refreshed: ${names[k].toLowerCase()}` : "Before any refresh",
      `Covered ${percent(scores[k].picp)}, ${percent(scores[k].aiw)} wide`,
      counted(scores[k].hours, "hour"),
    ],
  };
}

export function drawNarrowing(view) {
  const { refresh } = view.fleet.settings;
  document.getElementById("narrowing").hidden = !refresh;
  if (refresh) plot("narrowing", narrowing(view));
}
