// Draws one chart, as site/display/shapes.py describes it, in SVG. The style sheet has the colours.
import { svg } from "./text.js";

const LEFT = 44, RIGHT = 8, FOOT = 22, HOUR = 3600, DAY = 24 * HOUR;
let pictures = 0;

export function draw(chart, start, end, width, height) {
  const strip = chart.bars?.traces.length ? Math.round(0.17 * height) : 0;
  const moments = chart.marks.filter(({ time, until }) => until === null && start <= time && time <= end);
  const [top, bottom, right] = [strip + (moments.length || strip ? 24 : 6), height - FOOT, width - RIGHT];
  const x = linear(start, end, LEFT, right), y = linear(chart.bottom, chart.top, bottom, top);
  const clip = `clip-${++pictures}`, frame = { x: LEFT, y: top, width: right - LEFT, height: bottom - top };
  const picture = svg("svg", { width, height, role: "img", "aria-label": chart.title },
    svg("clipPath", { id: clip }, svg("rect", frame)),
    numberAxis(chart.bottom, chart.top, y, right, (bottom - top) / 45),
    timeTicks(start, end, (right - LEFT) / (width < 500 ? 50 : 75)).map(([time, text]) => [
      svg("path.grid", { d: `M${x(time)} ${top}V${bottom + 4}` }),
      x(time) < width - 20 && svg("text", { x: x(time), y: bottom + 16, "text-anchor": "middle" }, text),
    ]),
    svg("g", { "clip-path": `url(#${clip})` },
      chart.heat_map && svg("image", { ...frame, x: x(chart.start), width: x(chart.end) - x(chart.start), preserveAspectRatio: "none", href: image(chart.heat_map) }),
      chart.marks.filter(({ until }) => until !== null).map(({ time, until, colour }) =>
        svg(`rect.period.${colour}`, { x: x(time), y: top, width: Math.max(x(until) - x(time), 3), height: 6 })),
      chart.traces.map((trace) => curve(trace, x, y, frame))),
    strip > 0 && bars(chart.bars, x, strip, right),
    marks(moments, x, top, bottom, width));
  return { picture, timeAt: (place) => start + ((place - LEFT) / (right - LEFT)) * (end - start) };
}

const linear = (from, to, first, last) => (value) => Math.round(10 * (first + ((value - from) / (to - from)) * (last - first))) / 10;

function curve({ label, colour, style, time, value, low, high }, x, y, frame) {
  const [top, bottom] = [frame.y, frame.y + frame.height], runs = [[]];
  value.forEach((number, at) => (number === null ? runs.push([]) : runs.at(-1).push(at)));
  const points = (run, numbers) => run.map((at) => `${x(time[at])} ${y(numbers[at])}`);
  const path = (kind, outline) => svg(`path.${kind}.${colour}`, { d: runs.filter((run) => run.length).map(outline).join("") });
  // A reading that is off the scale lies at its edge.
  const dot = (at) => `M${x(time[at])} ${Math.min(Math.max(y(value[at]), top + 2), bottom - 2)}h0`;
  if (style === "dots") return path(`dots.${time.length > 150 ? "many" : ""}`, (run) => run.map(dot).join(""));
  const last = value.findLast((number) => number !== null);
  return [
    low && path("band", (run) => `M${[...points(run, high), ...points(run, low).reverse()].join("L")}Z`),
    style === "zone" && path("shade", (run) => `M${points(run, value).join("L")}V${bottom}H${x(time[run[0]])}Z`),
    path(`stroke.${style}`, (run) => `M${points(run, value).join("L")}`),
    style === "line" && path("dots", (run) => (run.length === 1 ? dot(run[0]) : "")),
    ["limit", "zone"].includes(style) && last !== undefined &&
      svg(`text.named.${colour}`, { x: frame.x + frame.width - 4, y: y(last) + (style === "zone" ? 14 : -5), "text-anchor": "end" }, label),
  ];
}

function bars({ unit, width, traces }, x, height, right) {
  const most = Math.max(...traces.flatMap(({ value, low }) => value.map((amount, at) => amount + low[at])));
  const y = linear(0, most || 1, height + 4, 6), half = Math.min(Math.max(0.42 * (x(width) - x(0)), 0.6), 14);
  const bar = ({ time, value, low }, at) =>
    x(time[at]) + half < LEFT || x(time[at]) - half > right ? "" :
      `M${Math.max(x(time[at]) - half, LEFT)} ${y(low[at])}V${y(low[at] + value[at])}H${Math.min(x(time[at]) + half, right)}V${y(low[at])}Z`;
  return [
    svg("path.grid", { d: `M${LEFT} ${y(0)}H${right}` }),
    traces.map((trace) => svg(`path.bars.${trace.colour}`, { d: trace.time.map((_, at) => bar(trace, at)).join("") })),
    [written(+most.toPrecision(2)), ...unit.split(/ (?=a )/)].map((text, line) => svg("text", { x: LEFT - 6, y: 12 + 12 * line, "text-anchor": "end" }, text)),
  ];
}

/** Each mark bears its label, from the latest back, while there is room. The pointer tells the others. */
function marks(moments, x, top, bottom, width) {
  let free = width;
  return moments.toSorted((a, b) => b.time - a.time).flatMap(({ label, colour, time }) => {
    const size = 7 * label.length, left = Math.max(Math.min(x(time) - size / 2, free - size), 0), fits = x(time) < free && left + size <= free;
    if (fits) free = left - 4;
    return [svg(`path.mark.${colour}`, { d: `M${x(time)} ${top - 3}V${bottom}` }), fits && svg(`text.named.${colour}`, { x: left + size / 2, y: top - 6, "text-anchor": "middle" }, label)];
  });
}

const written = (number) => number.toLocaleString("en", { maximumSignificantDigits: 6, signDisplay: "negative", notation: Math.abs(number) >= 1e5 ? "compact" : "standard" });

function numberAxis(one, other, y, right, count) {
  const [least, most] = [Math.min(one, other), Math.max(one, other)], rough = (most - least) / count, size = 10 ** Math.floor(Math.log10(rough));
  const step = size * [1, 2, 5, 10].find((times) => times * size >= 0.8 * rough), first = Math.ceil(least / step);
  return Array.from({ length: Math.floor(most / step) - first + 1 }, (_, at) => (first + at) * step).map((value) => [
    svg("path.grid", { d: `M${LEFT} ${y(value)}H${right}` }),
    svg("text", { x: LEFT - 6, y: y(value) + 4, "text-anchor": "end" }, written(value)),
  ]);
}

/** Round local times, each with its text. Days and months are counted on the calendar, since their lengths vary. */
function timeTicks(start, end, most) {
  const steps = [10, 30, 60, 300, 900, 1800, HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, ...[1, 2, 4, 7, 14, 30, 60, 90, 180, 360].map((days) => days * DAY)];
  const step = steps.find((size) => (end - start) / size <= most) ?? 1800 * DAY, months = Math.floor(step / (30 * DAY));
  const date = new Date(1000 * start), ticks = [];
  date.setHours(0, 0, 0, 0);
  if (months) date.setMonth(0, 1);
  while (date <= 1000 * end) {
    const midnight = !(date.getHours() || date.getMinutes() || date.getSeconds());
    const parts = months ? { month: "short", year: "numeric" } : midnight ? { day: "numeric", month: "short" } : { timeStyle: step < 60 ? "medium" : "short" };
    if (date >= 1000 * start) ticks.push([date / 1000, date.toLocaleString("en-GB", parts)]);
    if (months) date.setMonth(date.getMonth() + months);
    else if (step >= DAY) date.setDate(date.getDate() + step / DAY);
    else date.setTime(+date + 1000 * step);
  }
  return ticks;
}

function image({ cells, colours }) {
  const canvas = Object.assign(document.createElement("canvas"), { width: cells[0].length, height: cells.length });
  const stops = colours.map((colour) => colour.match(/\w\w/g).map((pair) => parseInt(pair, 16)));
  const pixel = (place) => {
    const along = place * (stops.length - 1), at = Math.min(Math.floor(along), stops.length - 2);
    return place === null ? [0, 0, 0, 0] : [...stops[at].map((part, k) => part + (along - at) * (stops[at + 1][k] - part)), 255];
  };
  canvas.getContext("2d").putImageData(new ImageData(Uint8ClampedArray.from(cells.flat().flatMap(pixel)), canvas.width), 0, 0);
  return canvas.toDataURL();
}
