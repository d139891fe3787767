// Elements, and numbers and times as people read them. Nothing here or elsewhere parses HTML.

/** An element such as "p.soft". Strings among its children stay text. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes.filter(Boolean));
  element.append(...children.flat().filter((child) => child || child === 0));
  return element;
}

export const set = Object.assign;

/** Change only the children that differ, so that focus, selection and scrolling survive. */
export function fill(parent, ...children) {
  const wanted = children.flat().filter(Boolean);
  wanted.forEach((child, at) => {
    const old = parent.childNodes[at];
    if (old?.open) child.open = true;
    if (!old) parent.append(child);
    else if (old.isEqualNode(child)) return;
    else if (child.children?.length && old.cloneNode().isEqualNode(child.cloneNode()))
      fill(old, ...child.childNodes);
    else old.replaceWith(child);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

export const words = (name) => name.replaceAll("_", " ");

/** What a sensor measures and where, unless its name says so. */
export const purpose = ({ name, quantity, depth }) =>
  depth !== null ? `${words(quantity)} at ${+(100 * depth).toFixed(1)} cm` : name === quantity ? "" : words(quantity);

export const unit = (text) =>
  text === "1" ? "" : text.replace(/m([23])/g, (_, n) => `m${n === "2" ? "²" : "³"}`).replace("degC", "°C");

/** A result, rounded to two digits of its standard deviation, with half its 95% interval. */
export function figure({ value, sd, unit: given }) {
  const size = 1.96 * sd || Math.abs(value) / 10 || 1;
  const digits = Math.max(1 - Math.floor(Math.log10(size)), 0);
  const write = (number) =>
    digits > 6
      ? number.toExponential(1)
      : number.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "negative" });
  return [write(value), sd ? `± ${write(1.96 * sd)} ${unit(given)}` : unit(given)];
}

export function age(seconds) {
  if (seconds === null) return "no data yet";
  if (seconds < -60) return "ahead of the clock";
  const [size, name] = [[172800, "days"], [7200, "h"], [120, "min"]].find(([from]) => seconds >= from) ?? [2, "s"];
  return `${Math.max(Math.floor((2 * seconds) / size), 0)} ${name} ago`;
}

const CLOCK = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short", hour: "2-digit", minute: "2-digit" });
export const moment = (time) => CLOCK.format(new Date(time));

export async function get(address, query = {}) {
  const response = await fetch(`${address}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(30000) });
  if (!response.ok) throw set(new Error(await response.text()), { status: response.status });
  return response.json();
}
