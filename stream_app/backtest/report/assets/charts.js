// Each chart is a function from the view (see page.js) to ECharts options and a legend.
// No user's text reaches a chart: only numbers, times and the names of methods.
"use strict";

const css = (name) => getComputedStyle(document.documentElement).getPropertyValue(name).trim();
const colourOf = (method) => css(`--${method.replace(/\W/g, "-")}`) || css("--adaptive");
const orDash = (format) => (value) => (value == null ? "–" : format(value));
const percent = orDash((share) => `${(100 * share).toFixed(1)}%`);
const roundPercent = (share) => `${+(100 * share).toFixed(2)}%`;
const fourPlaces = orDash((value) => value.toFixed(4));
const megawatts = orDash((mw) => `${(+mw.toPrecision(4)).toLocaleString("en")} MW`);
const twoDigits = (hour) => String(hour).padStart(2, "0");

function axis(type, name, more = {}) {
  return {
    type,
    name,
    nameTextStyle: { color: css("--muted") },
    axisLine: { show: type !== "value", onZero: false, lineStyle: { color: css("--bars") } },
    axisTick: { show: false },
    splitLine: { show: type === "value", lineStyle: { color: css("--rule") } },
    ...more,
    axisLabel: { color: css("--muted"), hideOverlap: true, ...more.axisLabel },
  };
}
const xAxis = (type, name, more) => axis(type, name, { nameLocation: "middle", nameGap: 28, ...more });
const yAxis = (name, more) =>
  axis("value", name, { nameTextStyle: { color: css("--muted"), align: "left" }, ...more });
const SHARES = { axisLabel: { formatter: roundPercent } };

// Reaches down to the nominal coverage and to every value, in steps of 10 points.
function coverageAxis(view, values) {
  const least = Math.min(view.coverage - 0.05, ...values.flat().filter((v) => v != null));
  return yAxis("PICP", { ...SHARES, min: Math.max(0, Math.floor(least * 10) / 10), max: 1, minInterval: 0.05 });
}

function frame(x, y, series, tooltip) {
  return {
    animation: false,
    textStyle: { fontFamily: getComputedStyle(document.body).fontFamily },
    grid: { left: 44, right: 18, top: 34, bottom: 46 },
    tooltip: {
      trigger: "axis",
      confine: true,
      backgroundColor: css("--card"),
      borderColor: css("--rule"),
      textStyle: { color: css("--ink"), fontSize: 13 },
      ...tooltip,
    },
    xAxis: x,
    yAxis: y,
    series,
  };
}

function methodLines(view, dataOf) {
  return view.node.methods.map((name, m) => {
    const chosen = m === view.m;
    const data = dataOf(m);
    return {
      type: "line",
      name,
      data,
      color: colourOf(name),
      z: chosen ? 5 : 3,
      symbol: "circle",
      symbolSize: data.length > 24 ? 2 : chosen ? 7 : 5,
      showAllSymbol: true,
      lineStyle: { width: chosen ? 3 : 1.5, type: name in view.raw ? "solid" : [5, 3] },
    };
  });
}
const methodKeys = (view) =>
  view.node.methods.map((name) => [name, colourOf(name), name in view.raw ? "" : "dashed"]);

function guide(data) {
  const lineStyle = { color: css("--ink"), width: 1, type: [2, 3] };
  const markLine = { silent: true, symbol: "none", label: { show: false }, precision: 6, lineStyle, data };
  return { type: "line", data: [], markLine };
}

function coverageChart(view, x, picp) {
  const values = picp.map((byCoverage) => byCoverage[view.k]);
  const series = [...methodLines(view, (m) => values[m]), guide([{ yAxis: view.coverage }])];
  return {
    option: frame(x, coverageAxis(view, values), series, { valueFormatter: percent }),
    legend: [...methodKeys(view), [`nominal ${roundPercent(view.coverage)}`, css("--ink"), "dashed"]],
  };
}

function tradeoff(view) {
  const { picp, aiw } = view.node;
  const series = methodLines(view, (m) => view.coverages.map((c, k) => [picp[m][k], aiw[m][k], c]));
  const formatter = ({ seriesName, value: [held, width, coverage] }) =>
    `<b>${seriesName}</b> at ${roundPercent(coverage)}<br>PICP ${percent(held)}, AIW ${fourPlaces(width)}`;
  const x = xAxis("value", "PICP", { ...SHARES, scale: true });
  return {
    option: frame(x, yAxis("AIW"), series, { trigger: "item", formatter }),
    legend: methodKeys(view),
  };
}

function reliability(view) {
  const points = (m) => view.keptCoverages.map((c, k) => [c, view.node.reliability[m][k]]).reverse();
  const series = [...methodLines(view, points), guide([[{ coord: [0, 0] }, { coord: [1, 1] }]])];
  const whole = { ...SHARES, min: 0, max: 1 };
  const axisPointer = { label: { formatter: ({ value }) => `${roundPercent(value)} interval` } };
  const x = xAxis("value", "Nominal coverage", { ...whole, axisPointer });
  return {
    option: frame(x, yAxis("PICP", whole), series, { valueFormatter: percent }),
    legend: methodKeys(view),
  };
}

function hourly(view) {
  const { hours, counts, picp, sites } = view.node.hourly;
  const formatter = ({ value }) => `${value}:00 UTC, ${counts[hours.indexOf(+value)]} hours scored`;
  const x = xAxis("category", "Hour (UTC)", { data: hours.map(twoDigits), axisPointer: { label: { formatter } } });
  const chart = coverageChart(view, x, picp);
  if (sites[view.k].some((share) => share != null)) {
    chart.option.yAxis.min = 0;
    chart.option.series.push({ type: "bar", name: "sites", data: sites[view.k], color: css("--bars"), itemStyle: { opacity: 0.7 }, z: 1, barMaxWidth: 56 });
    chart.legend.push(["sites’ own intervals", css("--bars"), "area"]);
  }
  return chart;
}

function overTime(view) {
  const { days, picp } = view.node.time;
  return coverageChart(view, xAxis("category", "Day (UTC)", { data: days, axisLabel: { padding: [0, 10], margin: 12 } }), picp);
}

const leadAxis = (view) => xAxis("category", "Lead (hours)", { data: view.node.leads.names });

function coverageByLead(view) {
  return view.node.leads && coverageChart(view, leadAxis(view), view.node.leads.picp);
}

function widthByLead(view) {
  if (!view.node.leads) return null;
  const series = methodLines(view, (m) => view.node.leads.aiw[m][view.k]);
  return {
    option: frame(leadAxis(view), yAxis("AIW"), series, { valueFormatter: fourPlaces }),
    legend: methodKeys(view),
  };
}

function example(view) {
  const { day, m, k, r, method } = view;
  const times = day.actual.map((_, step) => new Date(Date.parse(day.start) + step * day.minutes * 6e4).toISOString());
  const colour = colourOf(method);
  const tint = echarts.color.modifyAlpha(colour, 0.22);
  const [lower, upper] = [day.lower[m][k], day.upper[m][k]];
  const missed = (mw, h) => mw != null && lower[h] != null && (mw < lower[h] || mw > upper[h]);
  const line = (data, lineStyle, more) => ({ type: "line", data, symbol: "none", silent: true, lineStyle, ...more });
  const stacked = { stack: "band", stackStrategy: "all" };
  const actual = day.actual.map((value, h) => ({ value, itemStyle: { color: css(missed(value, h) ? "--bad" : "--ink") } }));
  const series = [
    line(lower, { color: colour, width: 1 }, stacked),
    line(upper.map((mw, h) => (mw == null ? null : mw - lower[h])), { color: colour, width: 1 }, { ...stacked, areaStyle: { color: tint, opacity: 1 } }),
    line(day.median[m], { color: colour, width: 2 }),
    line(actual, { color: css("--ink"), width: 1 }, { symbol: "circle", symbolSize: day.minutes < 60 ? 5 : 7, showAllSymbol: true, z: 6 }),
  ];
  const legend = [[`${method}, ${roundPercent(view.coverage)}`, tint, "area"], ["median", colour, ""]];
  if (r >= 0) {
    const raw = view.node.methods[r];
    const dashed = { color: colourOf(raw), width: 1.5, type: [5, 3] };
    series.push(line(day.lower[r][k], dashed), line(day.upper[r][k], dashed));
    legend.push([`${raw}, uncalibrated`, colourOf(raw), "dashed"]);
  }
  legend.push(["actual", css("--ink"), "dot"], ["actual, not covered", css("--bad"), "dot"]);
  const formatter = ([{ dataIndex: h }]) =>
    [
      `<b>${times[h].slice(0, 16).replace("T", " ")} UTC</b>`,
      `actual: ${megawatts(day.actual[h])}`,
      ...[m, r].filter((n) => n >= 0).map(
        (n) => `${view.node.methods[n]}: ${megawatts(day.lower[n][k][h])} to ${megawatts(day.upper[n][k][h])}`,
      ),
    ].join("<br>");
  const x = xAxis("category", "Hour (UTC)", {
    data: times.map((time) => time.slice(11, 16)),
    boundaryGap: false,
    axisLabel: { interval: (_, time) => time.endsWith(":00"), formatter: (time) => time.slice(0, 2), padding: [0, 3] },
  });
  return { option: frame(x, yAxis("MW"), series, { formatter }), legend };
}

const CHARTS = {
  example,
  tradeoff,
  reliability,
  hourly,
  time: overTime,
  "lead-picp": coverageByLead,
  "lead-aiw": widthByLead,
};
