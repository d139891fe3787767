// Chooses the view by the address, and keeps it up to date while the page is in sight.
import { overview } from "./overview.js";
import { site } from "./site.js";
import { fill, h } from "./text.js";

const PAUSE = 2000;
const [main, link, alerts] = ["main", "#link", "#alerts"].map((name) => document.querySelector(name));
let view, timer, round = 0;

function report(tone, state, problems) {
  link.className = `state ${tone}`;
  link.textContent = state;
  document.body.classList.toggle("offline", tone === "red");
  fill(alerts, problems.map((problem) => h("p", problem)));
}

async function refresh() {
  clearTimeout(timer);
  const [mine, began] = [++round, performance.now()];
  const current = () => mine === round;
  try {
    const problems = await view.update(current);
    if (current()) report(...(problems.length ? ["amber", "Needs attention"] : ["green", "Live"]), problems);
  } catch (error) {
    const problem = error.status === 404 ? "There is no such site." : "The gateway does not answer. Trying again.";
    if (current()) report("red", "Not live", [problem]);
    if (!error.status) console.error(error);
  }
  // A slow gateway is asked less often.
  if (current() && !document.hidden) timer = setTimeout(refresh, Math.max(PAUSE, 5 * Math.min(performance.now() - began, 3000)));
}

function navigate() {
  const name = new URLSearchParams(location.hash.slice(1)).get("site");
  view = name === null ? overview() : site(name, refresh);
  document.title = name === null ? "edge-estimator" : `${name} · edge-estimator`;
  main.replaceChildren(...view.elements);
  scrollTo(0, 0);
  refresh();
}

addEventListener("hashchange", navigate);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
navigate();
