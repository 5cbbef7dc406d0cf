// Whatever comes from the BMS is set as text, never as markup.

/** @type {(id: string) => any} */
export const $ = (id) => document.getElementById(id);
export const words = (name) => name.replaceAll("_", " ");
export const fixed = (value, digits, unit) => (value == null ? "unknown" : `${value.toFixed(digits)} ${unit}`);
export const signed = (value) => (Math.round(value) > 0 ? "+" : "") + String(Math.round(value)).replace("-", "−");

export function moment(unixS, more = {}) {
  /** @type {Intl.DateTimeFormatOptions} */
  const parts = { month: "short", day: "numeric", hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
  return new Date(1000 * unixS).toLocaleString([], { ...parts, ...more });
}

export function make(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  element.append(...children);
  return element;
}

// Advice has its commands between backticks.
export const withCode = (text) => text.split("`").map((part, n) => (n % 2 ? make("code", "", part) : part));

// What has not changed is left alone, so that it keeps a selection and is not read aloud again.
export function put(element, ...children) {
  const fresh = element.cloneNode();
  fresh.append(...children);
  if (!fresh.isEqualNode(element)) element.replaceChildren(...fresh.childNodes);
}

export function fill(id, rows) {
  put($(id), ...rows.map(([name, text, style]) => make("tr", "", make("th", "", name), make("td", style ?? "", text))));
}

export function stretch(element, from, to) {
  element.style.left = `${from}%`;
  element.style.width = `${Math.max(to - from, 0)}%`;
  return element;
}

// For this tab only. A browser may forbid that, and the page must work all the same.
export function stored(name, value) {
  try {
    if (value !== undefined) sessionStorage.setItem(`cellwarden-${name}`, value);
    return sessionStorage.getItem(`cellwarden-${name}`);
  } catch {
    return null;
  }
}
