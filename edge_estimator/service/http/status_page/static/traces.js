// A panel as Plotly's traces and axes. Plotly reads tags in labels, so no name is passed to it.

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

/** Plotly knows no zones, so it gets the browser's wall clock. */
export const local = (time) => new Date(time - 60000 * new Date(time).getTimezoneOffset()).toISOString().slice(0, -1);

const WATER = { rain: "blue", irrigation: "teal" };
const WETNESS = ["#b9853f", "#e6cf9a", "#eef0d5", "#8ccbc0", "#2f8fbd", "#173f85"].map((c, at) => [at / 5, c]);

/** The indices of the points in order, with -1 where the site was silent. */
export function timeline(times, staleAfter) {
  const steps = times.slice(1).map((time, at) => time - times[at]).sort((a, b) => a - b);
  const longest = Math.max(1000 * staleAfter, 3 * (steps[Math.floor(0.9 * steps.length)] ?? 0));
  return times.flatMap((time, at) => (at && time - times[at - 1] > longest ? [-1, at] : [at]));
}

function runs(order, keep) {
  const found = [[]];
  for (const at of order) at >= 0 && keep(at) ? found.at(-1).push(at) : found.push([]);
  return found.filter((run) => run.length);
}

const quantile = (numbers, share) => numbers.toSorted((a, b) => a - b)[Math.round(share * (numbers.length - 1))];

export function curves({ lines, readings = [] }, x, order) {
  const [bands, traces, key, extent] = [[], [], [], []];
  const path = (parts, y) => ({
    x: parts.flatMap((run) => [...run.map((at) => x[at]), null]),
    y: parts.flatMap((run) => [...run.map(y), null]),
  });
  for (const { value, sd, observed = [], label, colour: name, threshold } of lines) {
    const color = colour(name);
    const known = runs(order, (at) => value[at] !== null && observed[at] !== false);
    const held = runs(order, (at) => observed[at] === false);
    const [low, high] = [-1.96, 1.96].map((k) => (at) => value[at] + k * sd[at]);
    const hovertemplate = "%{y:,.4~r}<extra></extra>";
    if (!threshold && known.length) {
      bands.push({
        x: known.flatMap((run) => [...[...run, ...run.toReversed()].map((at) => x[at]), null]),
        y: known.flatMap((run) => [...run.map(high), ...run.toReversed().map(low), null]),
        mode: "lines", line: { width: 0 }, fill: "toself", fillcolor: `${color}2e`, hoverinfo: "skip",
      });
      // The wide first guess would flatten all the rest.
      const settled = known.flat().slice(0.04 * order.length);
      if (settled.length) extent.push(quantile(settled.map(low), 0.01), quantile(settled.map(high), 0.99));
    }
    const mode = known.every((run) => run.length < 3) ? "lines+markers" : "lines";
    traces.push({ ...path(known, (at) => value[at]), mode, line: { color, width: 1.8, dash: threshold ? "dash" : "solid" }, hovertemplate });
    traces.push({ ...path(held, (at) => value[at]), mode: "lines", line: { color: colour("held"), width: 1.5, dash: "dot" }, hoverinfo: "skip" });
    extent.push(...value.filter((number) => number !== null));
    if (lines.length > 1 || readings.length) key.push([label, color]);
    if (held.length && lines.length === 1) key.push(["not observed", colour("held")]);
  }
  extent.push(...readings.filter((reading) => reading[2]).map((reading) => reading[1]));
  const [least, most] = [Math.min(...extent), Math.max(...extent)];
  const margin = 0.07 * (most - least) || 0.05 * Math.abs(most) || 1;
  for (const [used, label, name] of [[true, "reading", "ink"], [false, "left out", "bad"]]) {
    const dots = readings.filter((reading) => reading[2] === used);
    if (!dots.length) continue;
    const within = (y) => Math.min(Math.max(y, least - margin / 2), most + margin / 2);
    (used ? bands : traces).push({
      x: dots.map(([time]) => local(time)), y: dots.map(([, y]) => within(y)), customdata: dots.map(([, y]) => y),
      mode: "markers", marker: { color: colour(name), size: used && dots.length > 150 ? 2.5 : 4, opacity: used ? 0.6 : 1 },
      hovertemplate: `%{customdata:,.4~r} ${label}<extra></extra>`,
    });
    key.push([label, colour(name), "dot"]);
  }
  return { traces: [...bands, ...traces], key, layout: { yaxis: { range: [least - margin, most + margin] } } };
}

export function moistureMap(site, series, x, order) {
  const { time, depth, profile, inputs, bar } = series;
  // Each estimate fills the time since the one before it, unless that is a gap.
  const [edges, columns] = [[], []];
  order.forEach((at, k) => {
    if (at < 0 || !k) {
      const next = at < 0 ? order[k + 1] : 0;
      edges.push(local(time[next] - 1));
      if (at < 0) return columns.push(null);
    }
    edges.push(x[at]);
    columns.push(profile[at]);
  });
  const floors = depth.reduce((found, centre) => [...found, 200 * centre - found.at(-1)], [0]);
  const traces = [{
    type: "heatmap", x: edges, y: floors, z: depth.map((_, cell) => columns.map((column) => column && 100 * column[cell])),
    xgap: 1e-6, // without a gap, an even grid is drawn with an inline style that the policy blocks
    colorscale: WETNESS, hoverongaps: false, hovertemplate: "%{z:.1f}% at %{y:.0f} cm<extra></extra>",
    colorbar: { thickness: 9, len: 0.76, y: 0, yanchor: "bottom", ypad: 0, xpad: 6, x: 1, outlinewidth: 0, ticksuffix: "%" },
  }];
  const key = [], per = bar < 864e5 ? `${bar / 36e5} h` : `${bar / 864e5} d`;
  for (const name of Object.keys(WATER).filter((name) => name in site.accumulated)) {
    const [bars, color] = [inputs[name] ?? [], colour(WATER[name])];
    traces.push({
      type: "bar", yaxis: "y2", x: bars.map(([start]) => local(start + bar / 2)), y: bars.map(([, mm]) => mm),
      width: 0.85 * bar, marker: { color }, hovertemplate: `%{y:.1f} mm ${name}<extra></extra>`,
    });
    key.push([`${name}, mm in ${per}`, color]);
  }
  const top = key.length ? 0.76 : 1;
  const probes = site.sensors.filter(({ name, depth }) => series.sensors[name] && depth !== null).map(({ depth }) => 100 * depth);
  const shapes = probes.map((y) => ({
    type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: { color: "#17222d88", width: 1, dash: "dot" },
  }));
  const yaxis = { domain: [0, top], range: [Math.min(floors.at(-1), 2 * Math.max(50, ...probes)), 0], ticksuffix: " cm", showgrid: false };
  const yaxis2 = { domain: [top + 0.06, 1], rangemode: "nonnegative", nticks: 3, visible: Object.keys(inputs).length > 0 };
  return { traces, key, layout: { yaxis, ...(key.length && { yaxis2 }), shapes, barmode: "stack", hovermode: "closest" } };
}
