// Numbers and times as text, and the one way in which text enters the page.

const orDash = (format) => (value) => (value == null ? "–" : format(value));
export const percent = orDash((share) => `${(100 * share).toFixed(1)}%`);
export const wholePercent = orDash((share) => `${Math.round(100 * share)}%`);
export const nominal = (share) => `${+(100 * share).toFixed(2)}%`;
export const number = (value) => (+value.toPrecision(4)).toLocaleString("en");
export const megawatts = orDash((mw) => `${number(mw)} MW`);
export const words = (name) => name.replaceAll("_", " ");
export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export function since(time) {
  const seconds = Math.max((Date.now() - new Date(time)) / 1000, 0);
  const units = [
    ["d", 86400],
    ["h", 3600],
    ["min", 60],
  ];
  const [unit, length] = units.find(([, size]) => seconds >= 2 * size) ?? ["s", 1];
  return `${Math.floor(seconds / length)} ${unit}`;
}

export function clock(timeZone) {
  const format = (options) => {
    const formatter = new Intl.DateTimeFormat("en-GB", { timeZone, hourCycle: "h23", ...options });
    return (time) => formatter.format(new Date(time));
  };
  const [day, hour] = [
    { day: "numeric", month: "short" },
    { hour: "2-digit", minute: "2-digit" },
  ];
  return {
    day: format(day),
    hour: format(hour),
    moment: format({ ...day, ...hour }),
    full: format({ ...day, ...hour, year: "numeric" }),
  };
}

// Children that are strings become text nodes, so a name is never read as markup.
export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children.filter((child) => child != null));
  return made;
}

// Leaves an unchanged part alone, so that a selection or a scroll position in it survives.
export function fill(selector, ...children) {
  const parent = document.querySelector(selector);
  const fresh = parent.cloneNode();
  fresh.append(...children.filter((child) => child != null));
  if (!parent.isEqualNode(fresh)) parent.replaceChildren(...fresh.childNodes);
}
