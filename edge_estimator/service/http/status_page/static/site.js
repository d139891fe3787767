// One site: its answer and leading charts first, and all that is technical under a fold.
import { Charts } from "./charts.js";
import { answer } from "./overview.js";
import { fill, get, h, moment, set } from "./text.js";

const NOTE = "Bands and ± hold the truth 19 times in 20, if the model is right. Times are in this browser's zone.";

export function site(name, refresh) {
  const charts = { lead: new Charts(), more: new Charts(), rest: new Charts() };
  const [top, ranges, lists, technical] = [h("div.stack"), h("div.group"), h("div.columns"), h("div.columns")];
  const downloads = h("div.group", h("small", "Download the history"), ["csv", "json"].map((kind) => link(kind.toUpperCase(), `history.${kind}`, name)));
  const folds = {
    more: h("details", h("summary"), charts.more.element),
    rest: h("details", h("summary", "Technical details"), h("div.stack", technical, charts.rest.element, downloads, h("p.soft", NOTE))),
  };
  for (const fold of Object.values(folds)) set(fold, { hidden: true, ontoggle: refresh });
  const back = set(h("a", "← All sites"), { href: "#", hidden: true });
  let range, drawn, faulty;

  function choose(site) {
    if (!site.ranges.some(([label]) => label === range)) range = site.first_range;
    const button = ([label]) => set(h("button", label), { ariaPressed: label === range, onclick: () => { range = label; refresh(); } });
    fill(ranges, site.ranges.map(button));
    return Object.fromEntries(site.ranges)[range];
  }

  return {
    elements: [back, top, ranges, charts.lead.element, folds.more, lists, folds.rest],
    async update(current) {
      const { site, problems } = await get("page/site", { site: name });
      const [seconds, empty] = [choose(site), site.age === null];
      back.hidden = site.alone;
      ranges.hidden = folds.rest.hidden = empty;
      folds.more.hidden = empty || !site.more_title;
      folds.more.firstChild.textContent = site.more_title;
      // A failed sensor is best understood from its readings.
      if (!faulty && (faulty = site.sensors.some((sensor) => sensor.faulty && sensor.reading))) folds.more.open = true;
      const skipping = site.problems.some((problem) => problem.startsWith("A message")) || empty;
      fill(top, hero(site), empty && firstSteps(), skipping && unusable(site));
      fill(lists, loads(site), sensors(site), events(site));
      fill(technical, results("Latest values", site.values), h("div.stack", results("Learnt parameters", site.parameters), fit(site), !skipping && unusable(site)));
      const parts = Object.keys(charts).filter((part) => folds[part]?.open ?? true);
      const state = [site.version, site.valid, range, parts].join();
      if (state !== drawn) {
        const found = await get("page/charts", { site: name, seconds, parts });
        if (current()) {
          for (const part of parts) charts[part].draw(found[part] ?? [], range);
          drawn = state;
        }
      }
      return problems;
    },
  };
}

const link = (text, address, site) => set(h("a.button", text), { href: `${address}?${new URLSearchParams({ site })}` });
const card = (title, ...content) => h("section.card", h("h2", title), ...content);
const table = (rows) => h("table", rows.map((cells) => h("tr", cells.map((cell) => h("td", cell)))));
const amount = ({ text, remark }) => [h("b", text), " ", h("small", remark)];

function hero(site) {
  const fact = ({ label, text, remark }) => h("div", h("p.soft", label), h("b", text), h("p.soft", remark));
  const notice = ([text, grave]) => h(`li.${grave ? "amber" : ""}`, text);
  return answer(
    "section.hero", site, h("h1", site.name),
    h("p.detail.sentence", site.detail),
    h("div.facts", site.facts.map(fact)),
    h("ul.notices", site.notices.map(notice)),
  );
}

function firstSteps() {
  const step = (text, command) => h("li", text, command && h("code", command));
  return card("To get a first answer", h("ol.steps",
    step("Have a sensor publish on its topic, which is listed below. The answer comes with the first reading."),
    step("If nothing arrives, see what the broker carries:", "edge-estimator init --listen"),
    step("If a logger has earlier readings, load them, and the site has less to learn:", "edge-estimator import CONFIG FILE"),
  ));
}

function loads(site) {
  const row = ({ started, minutes, totals }) => [
    [moment(started), h("p.soft", `${minutes} min of loading`)],
    ...totals.map(({ text, remark }) => [h("b", text), h("p.soft", remark)]),
  ];
  const heading = ["Started", "Aboard", "Lost"].map((text) => h("small", text));
  return site.loads.length > 0 && card("Loads", h("div.log", table([heading, ...site.loads.map(row)])), h("div.group", link("Download all as CSV", "loads.csv", site.name)));
}

function sensors(site) {
  const row = ({ name, purpose, topic, reading, status, faulty, heard }) => [
    [name, h("p.soft", purpose), !heard && topic && h("p.soft", `Topic ${topic}`)],
    [
      h("b", reading), " ",
      h(`span.state.${faulty ? "amber" : heard && !site.stale ? "green" : ""}`, site.stale && heard && !faulty ? "last heard" : status),
      heard && h("p.soft", moment(heard)),
    ],
  ];
  return card("Sensors", table(site.sensors.map(row)));
}

function events(site) {
  const entry = ([time, kind, message]) => h("li", h("p.soft", `${moment(time)} · ${kind}`), message);
  return site.events.length > 0 && card("Notes and events", h("ul.log", site.events.map(entry)));
}

const results = (title, figures) => figures.length > 0 && card(title, table(figures.map((figure) => [figure.label, amount(figure)])));

function unusable(site) {
  const entry = ({ time, reason, topic, detail, payload }) =>
    h("li", h("p.soft", `${moment(time)} · ${reason.replaceAll("_", " ")} · ${topic}`), detail, payload && h("code", payload));
  return site.skip.length > 0 && card("Messages that could not be used", h("ul.log", site.skip.map(entry)));
}

const VERDICTS = {
  adequate: "The model explains the latest readings.",
  inadequate: "The readings show patterns that the model leaves out, as is common in the field.",
  unknown: "There are too few readings to judge the model.",
};

function fit({ model, estimator, health }) {
  const lines = health ? [`Tested on ${moment(health.since)} to ${moment(health.time)}.`, ...health.summary] : [];
  return card("Model fit", h("p", VERDICTS[health?.verdict ?? "unknown"]), [`Model ${model}, estimator ${estimator}.`, ...lines].map((line) => h("p.soft", line)));
}
