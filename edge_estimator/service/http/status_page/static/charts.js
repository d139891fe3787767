// The grid of charts. Plotly is large, so it is fetched only when a site is opened.
import { fill, h, set } from "./text.js";
import { colour, curves, local, moistureMap, timeline } from "./traces.js";

let loading;
const plotly = () =>
  (loading ??= new Promise((onload, reject) => {
    const onerror = () => { loading = null; reject(new Error("plotly.js did not load")); };
    document.head.append(set(h("script"), { src: "static/plotly.js", onload, onerror }));
  }));

// A finger must scroll the page, so only a mouse zooms.
const TOUCH = matchMedia("(pointer: coarse)").matches;
const OPTIONS = { displayModeBar: false, responsive: true, showTips: false, doubleClick: "autosize" };

export class Charts {
  element = h("div.columns");
  #titles = "";
  #range;

  async draw(site, series, wanted, range) {
    const panels = wanted.filter((panel) => panel?.title);
    if (panels.length) await plotly();
    const titles = JSON.stringify(panels.map((panel) => panel.title));
    if (titles !== this.#titles) {
      this.close();
      this.#titles = titles;
      const cards = panels.map(({ map, wide }) => h(`section.card.chart.${map || wide ? "wide" : ""}`, h("div.bar"), h("div.plot")));
      if (cards.filter((card) => !card.matches(".wide")).length % 2) cards.at(-1).classList.add("alone");
      this.element.replaceChildren(...cards);
    }
    const [x, order] = [series.time.map(local), timeline(series.time, site.stale_after)];
    const span = [local(Math.min(series.time[0] ?? 0, (series.time.at(-1) ?? 0) - 60000)), x.at(-1)];
    for (const [at, panel] of panels.entries()) {
      const [heading, plot] = this.element.children[at].children;
      const { traces, key, layout } = panel.map ? moistureMap(site, series, x, order) : curves(panel, x, order);
      const entry = ([label, color, shape = ""]) => {
        const mark = h(`i.${shape}`);
        mark.style.color = color;
        return h("span", mark, label);
      };
      fill(heading, h("h2.sentence", panel.title, " ", h("small", panel.unit)), h("small.key", key.map(entry)));
      if (range !== this.#range) plot.zoom = null;
      const fresh = !plot.data;
      Plotly.react(plot, traces, styled(layout, plot.zoom ?? [...span]), OPTIONS);
      if (fresh) plot.on("plotly_relayout", (change) => remember(plot, change));
    }
    this.#range = range;
  }

  close() {
    for (const plot of this.element.querySelectorAll(".js-plotly-plot")) Plotly.purge(plot);
  }
}

/** A zoom lasts through updates, until a double click. */
function remember(plot, change) {
  if (change["xaxis.autorange"]) plot.zoom = null;
  else if ("xaxis.range[0]" in change || "xaxis.range[1]" in change) plot.zoom = plot.layout.xaxis.range;
}

function styled(layout, span) {
  const axis = { gridcolor: colour("line"), zeroline: false, fixedrange: true, automargin: true, ticklabelstandoff: 4 };
  const stops = [[60e3 - 1, "%H:%M:%S"], [216e5 - 1, "%H:%M"], [864e5 - 1, "%H:%M<br>%-d %b"], ["M1", "%-d %b"], [null, "%b %Y"]];
  return {
    hovermode: "x unified",
    ...layout,
    margin: { l: 52, r: 12, t: 8, b: 36 },
    paper_bgcolor: colour("card"),
    plot_bgcolor: colour("card"),
    font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: colour("soft") },
    hoverlabel: { bgcolor: colour("card"), bordercolor: colour("line"), font: { color: colour("ink") } },
    showlegend: false,
    dragmode: TOUCH ? false : "zoom",
    xaxis: {
      ...axis, type: "date", range: span, fixedrange: TOUCH, tickangle: 0, hoverformat: "%-d %b %H:%M",
      spikecolor: colour("held"), spikethickness: 1,
      tickformatstops: stops.map(([upto, value], at) => ({ dtickrange: [at ? stops[at - 1][0] : null, upto], value })),
    },
    yaxis: { ...axis, nticks: 6, exponentformat: "SI", minexponent: 4, separatethousands: true, ...layout.yaxis },
    ...(layout.yaxis2 && { yaxis2: { ...axis, ...layout.yaxis2 } }),
  };
}
