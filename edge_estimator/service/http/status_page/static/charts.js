// A grid of charts, which follow their width, tell their numbers under a pointer, and zoom.
import { draw } from "./draw.js";
import { fill, h, moment } from "./text.js";

export class Charts {
  element = h("div.columns.charts");
  #cards = [];
  #range;

  draw(charts, range) {
    this.#cards = charts.map((chart, at) => (this.#cards[at]?.title === chart.title && range === this.#range ? this.#cards[at] : new Card()));
    this.#range = range;
    if (this.#cards.some((card) => !card.element.parentNode) || charts.length !== this.element.children.length)
      this.element.replaceChildren(...this.#cards.map((card) => card.element));
    charts.forEach((chart, at) => this.#cards[at].show(chart));
  }
}

class Card {
  #heading = h("h2");
  #plot = h("div.plot");
  #key = h("small.key");
  #tip = h("div.tip");
  element = h("section.card.chart", this.#heading, this.#plot, this.#key, this.#tip);
  #chart;
  #zoom;
  #timeAt;

  constructor() {
    let from;
    const plot = this.#plot, place = (event) => event.clientX - plot.getBoundingClientRect().left;
    new ResizeObserver(() => this.#paint()).observe(plot);
    plot.onpointermove = (event) => this.#tell(place(event));
    plot.onpointerleave = (event) => event.pointerType === "mouse" && this.#tip.replaceChildren();
    // A finger must scroll the page, so only a mouse zooms.
    plot.onpointerdown = (event) => {
      from = event.pointerType === "mouse" ? place(event) : undefined;
      this.#tell(place(event));
    };
    plot.onpointerup = (event) => {
      const [left, right] = [from, place(event)].sort((a, b) => a - b);
      if (right - left > 12) this.#paint([this.#timeAt(left), this.#timeAt(right)]);
      from = undefined;
    };
    plot.ondblclick = () => this.#paint(null);
  }

  get title() {
    return this.#chart.title;
  }

  show(chart) {
    this.#chart = chart;
    this.element.classList.toggle("tall", Boolean(chart.bars));
    fill(this.#heading, h("span", chart.title, " ", h("small", chart.unit)));
    fill(this.#key, chart.heat_map ? scale(chart.heat_map) : key(chart));
    this.#paint();
  }

  #paint(zoom = this.#zoom) {
    const { clientWidth: width, clientHeight: height } = this.#plot;
    if (!width || !this.#chart) return;
    const [start, end] = (this.#zoom = zoom) ?? [this.#chart.start, this.#chart.end];
    const { picture, timeAt } = draw(this.#chart, start, end, width, height);
    this.#timeAt = timeAt;
    fill(this.#plot, picture);
  }

  /** Tell what lies within a few pixels of a place. */
  #tell(x) {
    const { traces, bars, marks, unit } = this.#chart, time = this.#timeAt(x), near = this.#timeAt(x + 12) - time;
    const entry = (trace, reach, unit) => {
      const distances = trace.time.map((each, at) => (trace.value[at] === null ? Infinity : Math.abs(each - time)));
      const at = distances.indexOf(Math.min(...distances));
      const number = trace.value[at]?.toLocaleString("en", { maximumSignificantDigits: 3, signDisplay: "negative" });
      return distances[at] <= reach && h("p", h(`i.${trace.colour}.dots`), `${trace.label}: ${number} ${unit}`);
    };
    const lines = [
      ...traces.map((trace) => entry(trace, trace.style === "dashed" ? Math.max(near, 43200) : near, unit)),
      ...(bars?.traces ?? []).map((trace) => entry(trace, bars.width / 2, bars.unit)),
      ...marks.map((mark) => mark.time - near <= time && time <= (mark.until ?? mark.time) + near && h("p", mark.label)),
    ].filter(Boolean);
    this.#tip.replaceChildren(...(lines.length ? [h("p.soft", moment(1000 * time)), ...lines] : []));
    this.#tip.classList.toggle("left", x > this.#plot.clientWidth / 2);
  }
}

function key({ traces, bars, marks }) {
  const periods = marks.filter((mark) => mark.until !== null).map((mark) => ({ ...mark, style: "period" }));
  const all = [...traces.filter(({ style }) => style !== "limit" && style !== "zone"), ...(bars?.traces ?? []), ...periods];
  const entries = [...new Map(all.map((entry) => [entry.label, entry])).values()];
  const alone = entries.length === 1 && entries[0].style === "line";
  const band = traces.find(({ low }) => low);
  const shown = [...(alone ? [] : entries), ...(band ? [{ ...band, label: "95% band", style: "band" }] : [])];
  return shown.map(({ label, colour, style }) => h("span", h(`i.${colour}.${style}`), label));
}

function scale({ colours, ticks }) {
  const ramp = h("div.ramp", ticks.map(([place, text]) => {
    const tick = h(`span.${place > 0.5 ? "end" : ""}`, text);
    tick.style.left = `${100 * place}%`;
    return tick;
  }));
  ramp.style.backgroundImage = `linear-gradient(to right, ${colours})`;
  return ramp;
}
