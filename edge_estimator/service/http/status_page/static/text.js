// Elements, and times as people read them. Nothing here or elsewhere parses HTML.

/** An element such as "p.soft". Strings among its children stay text. */
export const h = (selector, ...children) => make("1999/xhtml", selector, children);

/** The same for SVG, with attributes. */
export function svg(selector, attributes, ...children) {
  const element = make("2000/svg", selector, children);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

function make(space, selector, children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElementNS(`http://www.w3.org/${space}`, tag);
  element.classList.add(...classes.filter(Boolean));
  element.append(...children.flat(2).filter((child) => child || child === 0));
  return element;
}

export const set = Object.assign;

/** Change only the children that differ, so that focus, selection and scrolling survive. */
export function fill(parent, ...children) {
  const wanted = children.flat().filter(Boolean);
  wanted.forEach((child, at) => {
    const old = parent.childNodes[at];
    if (!old) parent.append(child);
    else if (old.isEqualNode(child)) return;
    else if (child.children?.length && old.cloneNode().isEqualNode(child.cloneNode()))
      fill(old, ...child.childNodes);
    else old.replaceWith(child);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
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
  const zone = CLOCK.resolvedOptions().timeZone;
  const response = await fetch(`${address}?${new URLSearchParams({ ...query, zone })}`, { signal: AbortSignal.timeout(30000) });
  if (!response.ok) throw set(new Error(await response.text()), { status: response.status });
  return response.json();
}
