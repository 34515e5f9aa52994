// What the charts share: the theme, the axes, the kinds of series and the frame around them.

import { element, fill, nominal } from "./format.js";

export const css = (name) => getComputedStyle(document.documentElement).getPropertyValue(name).trim();

export function axis(type, more = {}) {
  return {
    type,
    axisLine: { show: type !== "value", onZero: false, lineStyle: { color: css("--bars") } },
    axisTick: { show: false },
    splitLine: { show: type === "value", lineStyle: { color: css("--rule") } },
    ...more,
    axisLabel: { color: css("--muted"), fontSize: 11, hideOverlap: true, ...more.axisLabel },
  };
}

export const shareAxis = (more) =>
  axis("value", { splitNumber: 4, axisLabel: { formatter: nominal }, ...more });

// Reaches down to every value, in round steps.
export function coverageAxis(values) {
  const room = 1 - Math.min(...values.filter((value) => value != null)) + 0.02;
  const interval = room <= 0.2 ? 0.05 : room <= 0.5 ? 0.1 : 0.2;
  return shareAxis({ min: Math.max(0, 1 - Math.ceil(room / interval) * interval), max: 1, interval });
}

export const line = (data, colour, lineStyle = {}, more = {}) => ({
  type: "line",
  data,
  color: css(colour),
  symbol: "circle",
  showSymbol: data.length === 1,
  emphasis: { disabled: true },
  lineStyle: { width: 2, ...lineStyle },
  z: 4,
  ...more,
});

export const dots = (data, colour, symbolSize = 6) => ({
  type: "scatter",
  data,
  color: css(colour),
  symbolSize,
  itemStyle: { opacity: 1 },
  z: 6,
});

export const bars = (data, colour) => ({
  type: "bar",
  data,
  color: css(colour),
  barMaxWidth: 26,
  barGap: "8%",
});

export const rule = (place, label = { show: false }) => ({
  markLine: {
    silent: true,
    symbol: "none",
    precision: 4,
    label,
    lineStyle: { color: css("--ink"), type: [4, 3], width: 1 },
    data: [place],
  },
});

// The area between the bounds of each [lower, upper], as two stacked lines.
export function band(bounds, colour, z = 1) {
  const plain = { stack: colour, symbol: "none", z };
  const areaStyle = { color: css(colour), opacity: 0.85 };
  return [
    line(
      bounds.map((pair) => pair?.[0]),
      colour,
      { width: 0 },
      plain,
    ),
    line(
      bounds.map((pair) => pair && pair[1] - pair[0]),
      colour,
      { width: 0 },
      { ...plain, areaStyle },
    ),
  ];
}

const resizing = new ResizeObserver((entries) => {
  for (const { target } of entries) if (target.clientWidth) echarts.getInstanceByDom(target).resize();
});

// `chart` has a caption, and either `blank` (why there is nothing to draw) or x, y, series, a
// legend of [kind, colour, text] and `tip`, which gives the tooltip's lines for a point.
export function plot(id, { caption, blank, x, y, series, legend = [], tip, left = 42 }) {
  const [box, notice] = [".chart", ".blank"].map((part) => document.querySelector(`#${id} ${part}`));
  [box.hidden, notice.hidden] = [Boolean(blank), !blank];
  notice.textContent = blank ?? "";
  fill(`#${id} figcaption`, caption);
  const keys = legend.map(([kind, colour, text]) => {
    const swatch = element("span", `swatch ${kind}`);
    swatch.style.setProperty("--colour", `var(${colour})`);
    return element("li", "", swatch, text);
  });
  fill(`#${id} .legend`, ...keys);
  if (blank) return;
  const chart = echarts.getInstanceByDom(box) ?? echarts.init(box, null, { renderer: "svg" });
  resizing.observe(box);
  const tooltip = {
    trigger: "axis",
    confine: true,
    backgroundColor: css("--card"),
    borderColor: css("--rule"),
    textStyle: { color: css("--ink"), fontSize: 13 },
    formatter([point]) {
      const [heading, ...lines] = tip(point.dataIndex).filter(Boolean);
      return element("div", "", element("b", "", heading), ...lines.map((text) => element("div", "", text)));
    },
  };
  const textStyle = { fontFamily: getComputedStyle(document.body).fontFamily };
  const grid = { left, right: 14, top: 18, bottom: 24 };
  const options = { animation: false, textStyle, grid, tooltip, xAxis: x, yAxis: y, series };
  chart.setOption(options, { replaceMerge: ["series", "xAxis", "yAxis"] });
}
