// Reads the controls into a view, and shows that view in the tiles, tables and charts.
"use strict";

const DATA = JSON.parse(document.getElementById("data").textContent);
const $ = (selector) => document.querySelector(selector);
const $$ = (selector) => [...document.querySelectorAll(selector)];

// Keeps the choice if it is still on offer.
function offer(select, choices, otherwise) {
  const kept = choices.some(([value]) => value === select.value) ? select.value : otherwise;
  select.replaceChildren(...choices.map(([value, text]) => new Option(text, value)));
  select.value = kept;
  return kept;
}

// n, m, r and k index the node, the method, its uncalibrated source (or -1) and the coverage.
function readView() {
  const n = +$("#node").value;
  const k = +$("#coverage").value;
  const node = DATA.nodes[n];
  const method = offer($("#method"), node.methods.map((name) => [name, name]), node.focus);
  const noon = (day) => new Date(Date.parse(day.start) + 12 * 3.6e6).toISOString().slice(0, 10);
  const days = node.examples.map((day) => [day.name, `${day.name} day: ${noon(day)}`]);
  const dayName = offer($("#day"), days, days[0][0]);
  return {
    ...DATA,
    n,
    k,
    node,
    method,
    m: node.methods.indexOf(method),
    r: node.methods.indexOf(DATA.raw[method]),
    coverage: DATA.coverages[k],
    day: node.examples.find((day) => day.name === dayName),
  };
}

function verdict(picp, margin, coverage) {
  const nominal = `Nominal ${roundPercent(coverage)}`;
  if (margin == null) return ["", `${nominal}. Too few weeks to give a sampling error.`];
  const error = `the sampling error of ±${(100 * margin).toFixed(1)} points`;
  if (picp + margin < coverage) return ["bad", `${nominal}: under it by more than ${error}.`];
  if (picp - margin > coverage) return ["", `${nominal}: over it by more than ${error}.`];
  return [margin <= 0.05 ? "good" : "", `${nominal}: within ${error}.`];
}

function showTiles({ node, m, r, k, coverage }) {
  const tile = (id, value, text, mood = "") => {
    $(`#tile-${id}`).className = `card ${mood}`;
    $(`#tile-${id} strong`).textContent = value;
    $(`#tile-${id} p`).textContent = text;
  };
  const raw = (score, format) => (r < 0 ? "" : ` Uncalibrated: ${format(node[score][r][k])}.`);
  const [mood, text] = verdict(node.picp[m][k], node.margin[m][k], coverage);
  const tail = roundPercent((1 - coverage) / 2);
  tile("picp", percent(node.picp[m][k]), text + raw("picp", percent), mood);
  tile("below", percent(node.below[m][k]), `Output fell under the lower bound; nominal ${tail}. Over the upper: ${percent(node.above[m][k])}.`);
  tile("aiw", fourPlaces(node.aiw[m][k]), `As a share of capacity.${raw("aiw", fourPlaces)}`);
  tile("winkler", fourPlaces(node.winkler[m][k]), `Lower is better.${raw("winkler", fourPlaces)}`);
}

function showTables({ n, k, method, coverage }) {
  for (const part of $$("[data-node]")) part.hidden = +part.dataset.node !== n;
  for (const row of $$("[data-method]")) {
    row.classList.toggle("chosen", row.dataset.method === method);
    row.style.setProperty("--colour", colourOf(row.dataset.method));
  }
  if (!$("#zones")) return;
  $("#zones .lead span").textContent = `Shown: ${method} at ${roundPercent(coverage)}.`;
  $$("#zones tbody tr").forEach((row, position) => {
    const { methods, hours, picp, aiw, winkler } = DATA.nodes[position];
    const m = methods.indexOf(method);
    const texts = [hours[m]?.toLocaleString("en") ?? "–", percent(picp[m]?.[k]), fourPlaces(aiw[m]?.[k]), fourPlaces(winkler[m]?.[k])];
    texts.forEach((text, column) => (row.cells[column + 1].textContent = text));
    row.classList.toggle("chosen", position === n);
  });
}

function legendEntry([text, colour, kind]) {
  const [entry, swatch] = [document.createElement("li"), document.createElement("i")];
  swatch.className = `swatch ${kind}`;
  swatch.style.setProperty("--colour", colour);
  entry.append(swatch, text);
  return entry;
}

function showCharts(view) {
  const days = view.node.time.window;
  $("#window").textContent = days === 1 ? "Each point is one day." : `Each point is the ${days} days up to it.`;
  $("#ranked-by").textContent = view.node.focus;
  for (const [id, build] of Object.entries(CHARTS)) {
    const chart = build(view);
    $(`#${id}`).hidden = !chart;
    if (!chart) continue;
    const box = $(`#${id} .chart`);
    const drawing = echarts.getInstanceByDom(box) ?? echarts.init(box, null, { renderer: "svg" });
    drawing.setOption(chart.option, true);
    $(`#${id} .legend`).replaceChildren(...chart.legend.map(legendEntry));
  }
}

function show() {
  const view = readView();
  showTiles(view);
  showOutlookTables(view);
  showTables(view);
  showCharts(view);
}

const resize = (box) => echarts.getInstanceByDom(box)?.resize();
const resizing = new ResizeObserver((changes) => changes.forEach(({ target }) => resize(target)));
for (const box of $$(".chart")) resizing.observe(box);
for (const part of $$("#controls, #tiles, #charts, #zones")) part.hidden = false;
for (const select of $$("select")) select.addEventListener("change", show);
matchMedia("screen and (prefers-color-scheme: dark)").addEventListener("change", show);
matchMedia("print").addEventListener("change", () => $$(".chart").forEach(resize));
$("#coverage").value = DATA.coverage;
show();
