// One site: its answer, charts, sensors, events, parameters and unusable messages.
import { Charts } from "./charts.js";
import { layoutOf } from "./layouts.js";
import { answer } from "./overview.js";
import { figure, fill, get, h, moment, purpose, set, words } from "./text.js";

const HOUR = 3600, DAY = 24 * HOUR;
const RANGES = { "3 h": 3 * HOUR, "1 day": DAY, "7 days": 7 * DAY, "30 days": 30 * DAY, All: 0 };
const NOTE = "Bands and ± give 95% intervals. Times are in this browser's zone.";

export function site(name, refresh) {
  const [top, ranges, below] = [h("div.stack"), h("div.group"), h("div.columns")];
  const charts = new Charts();
  const download = (ending) => set(h("a.button", ending.toUpperCase()), { href: `history.${ending}?${new URLSearchParams({ site: name })}` });
  const tools = set(h("div.bar", ranges, h("div.group", h("small", "Download history"), download("csv"), download("json"))), { hidden: true });
  let range, drawn;
  for (const label of Object.keys(RANGES))
    ranges.append(set(h("button", label), { onclick: () => { range = label; refresh(); } }));

  return {
    elements: [set(h("a", "← All sites"), { href: "#" }), top, tools, charts.element, below, h("p.soft", NOTE)],
    close: () => charts.close(),
    async update(current) {
      const { site, problems } = await get("page/site", { site: name });
      const layout = layoutOf(site);
      range ??= layout.range;
      for (const button of ranges.children) button.ariaPressed = button.textContent === range;
      tools.hidden = site.age === null;
      fill(top, hero(site, layout));
      fill(below, h("div.stack", reasons(site), loads(site), sensors(site), notes(site), events(site), unusable(site), fit(site)),
        h("div.stack", results("Latest values", site.estimate.values), results("Learnt parameters", site.estimate.parameters)));
      const state = [site.version, site.estimate.time, range].join();
      if (state !== drawn) {
        const series = await get("page/series", { site: name, seconds: RANGES[range] });
        if (current()) {
          await charts.draw(site, series, series.time.length ? layout.panels(site, series) : [], range);
          drawn = state;
        }
      }
      return problems;
    },
  };
}

function amount(result) {
  if (result.observed === false) return [h("small", "not observed now")];
  const [value, spread] = figure(result);
  return [h("b", value), " ", h("small", spread)];
}

function hero(site, layout) {
  const card = answer("section.hero", site, h("h1", site.name, " ", h("small", `${site.model} · ${site.estimator}`)));
  const shown = layout.figures.filter((key) => site.estimate.values?.[key]);
  card.append(h("div.figures", shown.map((key) => h("div", h("p.soft.sentence", words(key)), amount(site.estimate.values[key])))));
  return card;
}

const card = (title, ...content) => h("section.card", h("h2", title), ...content);
const table = (rows) => h("table", rows.map((cells) => h("tr", cells.map((cell) => h("td", cell)))));
const log = (entries, none) => (entries.length ? h("ul.log", entries) : h("p.soft", none));

function reasons(site) {
  return site.reasons.length > 0 && card("To know", log(site.reasons.map(({ message }) => h("li", message))));
}

function loads(site) {
  const row = ({ times, values }) => [
    [moment(times.loading_started), h("p.soft", `${Math.round(values.loading_time.value)} min of loading`)],
    ...["solids_aboard", "solids_lost"].map((key) => (values[key].observed === false ? h("small", "not all seen") : amount(values[key]))),
  ];
  const heading = ["Started", "Aboard", "Lost"].map((text) => h("small", text));
  const download = set(h("a.button", "Download all as CSV"), { href: `loads.csv?${new URLSearchParams({ site: site.name })}` });
  return site.load.length > 0 && card("Loads", table([heading, ...site.load.map(row)]), h("div.group", download));
}

function sensors(site) {
  const row = (sensor) => {
    const { name, status, heard } = sensor;
    const lost = site.stale && status === "ok";
    return [
      [name, h("p.soft", purpose(sensor))],
      [
        h(`span.state.${!status || status === "waiting" || lost ? "" : status === "ok" ? "good" : "warn"}`, lost ? "was ok" : words(status ?? "waiting")),
        heard && h("p.soft", status === "silent" && "since ", moment(heard)),
      ],
    ];
  };
  return card("Sensors", table(site.sensors.map(row)));
}

function results(title, section = {}) {
  const rows = Object.entries(section).map(([name, result]) => [words(name), amount(result)]);
  return rows.length > 0 && card(title, table(rows));
}

function events(site) {
  const entry = ({ time, kind, message }) => h("li", h("p.soft", `${moment(time)} · ${words(kind)}`), message);
  return card("Recent events", log(site.event.map(entry), "None so far."));
}

function notes(site) {
  const latest = site.note.toSorted((one, other) => other.time.localeCompare(one.time));
  return latest.length > 0 && card("Notes", log(latest.map(({ time, message }) => h("li", h("p.soft", moment(time)), message))));
}

function unusable(site) {
  const entry = ({ time, reason, topic, detail, payload }) =>
    h("li", h("p.soft", `${moment(time)} · ${words(reason)} · ${topic}`), detail, payload && h("code", payload));
  return card("Messages that could not be used", log(site.skip.map(entry), "None so far."));
}

const VERDICTS = {
  adequate: "The model explains the latest readings.",
  inadequate: "The readings show patterns that the model leaves out, as is common in the field.",
  unknown: "There are too few readings to judge the model.",
};

function fit({ health: [health] }) {
  if (!health) return null;
  const tested = `Tested on ${moment(health.since)} to ${moment(health.time)}.`;
  return card("Model fit", h("p.soft", VERDICTS[health.verdict]),
    h("details.soft", h("summary", "Details"), [tested, ...health.summary].map((line) => h("p", line))));
}
