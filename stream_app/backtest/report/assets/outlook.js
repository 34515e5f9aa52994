// The charts of paths, ramps and daily energy, and the tables of spans and reserves.
"use strict";

const utc = (seconds) => new Date(1000 * seconds).toISOString().slice(0, 16).replace("T", " ");
const clockAxis = (starts) =>
  xAxis("category", "Time (UTC)", { data: starts.map((start) => utc(start).slice(11)), boundaryGap: false });
const bareLine = (data, lineStyle, more) => ({ type: "line", data, symbol: "none", silent: true, lineStyle, ...more });
const amount = (unit) => orDash((value) => `${(+value.toPrecision(4)).toLocaleString("en")} ${unit}`);

// The intervals of some spans, as a band or as bars, with what happened.
function spanChart(view, spans, x, unit, names) {
  const colour = colourOf(view.method);
  const tint = echarts.color.modifyAlpha(colour, 0.3);
  const [lower, upper] = [spans.lower[view.k], spans.upper[view.k]];
  const widths = upper.map((value, n) => value - lower[n]);
  const stacked = { stack: "band", stackStrategy: "all" };
  const edge = { color: colour, width: 1 };
  const band = x.boundaryGap
    ? [lower, widths].map((data, n) => ({ type: "bar", data, color: n ? tint : "transparent", barMaxWidth: 22, ...stacked }))
    : [bareLine(lower, edge, stacked), bareLine(widths, edge, { ...stacked, areaStyle: { color: tint, opacity: 1 } })];
  const actual = spans.actual.map((value, n) => {
    const missed = value != null && (value < lower[n] || value > upper[n]);
    return { value, itemStyle: { color: css(missed ? "--bad" : "--ink"), opacity: 1 } };
  });
  const told = amount(unit);
  const formatter = ([{ dataIndex: n }]) =>
    `<b>${names[n]}</b><br>actual: ${told(spans.actual[n])}<br>${told(lower[n])} to ${told(upper[n])}`;
  const option = frame(x, yAxis(unit), [...band, { type: "scatter", data: actual, symbolSize: 6, z: 6 }], { formatter });
  option.grid.left = 60;
  return {
    option,
    legend: [
      [`${view.method}, ${roundPercent(view.coverage)}`, tint, "area"],
      ["actual", css("--ink"), "dot"],
      ["actual, not covered", css("--bad"), "dot"],
    ],
  };
}

CHARTS.paths = ({ day, method }) => {
  const own = day.outlook?.[method];
  if (!own?.starts.length) return null;
  const colour = colourOf(method);
  const series = own.paths.map((path) => bareLine(path, { color: colour, width: 1, opacity: 0.5 }));
  series.push(bareLine(own.actual, { color: css("--ink"), width: 2.5 }, { z: 6 }));
  const formatter = ([{ dataIndex: n }]) =>
    `<b>${utc(own.starts[n])} UTC</b><br>actual: ${megawatts(own.actual[n])}<br>issued ${utc(own.issued)}`;
  return {
    option: frame(clockAxis(own.starts), yAxis("MW"), series, { formatter }),
    legend: [[`${own.paths.length} paths of ${method}`, colour, ""], ["actual", css("--ink"), ""]],
  };
};

CHARTS.ramps = (view) => {
  const own = view.day.outlook?.[view.method]?.ramps[document.getElementById("ramp").value];
  return own && spanChart(view, own, clockAxis(own.starts), "MW", own.starts.map((start) => `From ${utc(start)} UTC`));
};

CHARTS.energy = (view) => {
  const own = view.node.energy?.[view.method];
  if (!own) return null;
  const date = new Intl.DateTimeFormat("en-CA", { timeZone: view.node.dayTimezone });
  const names = own.starts.map((start) => date.format(1000 * start));
  return spanChart(view, own, xAxis("category", "Day", { data: names, boundaryGap: true }), "MWh", names);
};

function fillRows(id, rows) {
  const made = rows.map(([method, ...texts]) => {
    const row = document.createElement("tr");
    row.dataset.method = method;
    const name = row.appendChild(document.createElement("th"));
    name.scope = "row";
    name.append(Object.assign(document.createElement("i"), { className: "swatch" }), method);
    for (const text of texts) row.insertCell().textContent = text;
    return row;
  });
  document.querySelector(`#${id} tbody`).replaceChildren(...made);
  document.getElementById(id).hidden = !rows.length;
}

function showOutlookTables({ node, coverage }) {
  const reliability = +document.getElementById("reliability-wanted").value;
  const reserves = node.methods.flatMap((method) =>
    node.reserves
      .filter((row) => row.method === method && row.reliability === reliability)
      .map((row) => [method, megawatts(row.held_mw), percent(row.short_share), amount("MWh")(row.short_mwh), megawatts(row.worst_mw)]),
  );
  fillRows("reserves", reserves);
  document.querySelector("#reserves .target").textContent = roundPercent(1 - reliability);
  const spans = node.methods.map((method) => [
    method,
    ...[24, 1, 3].flatMap((hours) => {
      const row = node.spanScores.find((own) => own.method === method && own.hours === hours && own.coverage === coverage);
      return [percent(row?.picp), fourPlaces(row?.winkler)];
    }),
  ]);
  fillRows("span-scores", node.spanScores.length ? spans : []);
}
