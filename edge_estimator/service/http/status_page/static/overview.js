// All sites at a glance, those that need somebody first.
import { age, fill, get, h, set } from "./text.js";

const PAGE = 48, CHIPS = 4;

const address = (site) => `#${new URLSearchParams({ site: site.name })}`;

/** A card that starts with a site's name, the age of its answer and the answer itself. */
export function answer(tag, site, title, ...rest) {
  const tone = site.problems.length ? "amber" : site.age === null ? "" : "green";
  return h(
    `${tag}.card.answer.${site.urgent ? "urgent" : ""}.${site.valid || site.age === null ? "" : "invalid"}`,
    h("div.bar", title, h(`span.state.${tone}`, age(site.age))),
    h("p.headline.sentence", site.headline),
    ...rest,
  );
}

function card(site) {
  const more = site.problems.length - CHIPS;
  const chips = h("ul.chips", site.problems.slice(0, CHIPS).map((text) => h("li", text)), more > 0 && h("li", `${more} more`));
  return set(answer("a", site, h("h2", site.name), site.valid && h("p.detail.sentence", site.detail), chips), { href: address(site) });
}

const rank = (site) => (site.urgent ? 0 : site.problems.length ? 1 : 2);
const alphabet = new Intl.Collator("en", { numeric: true });

export function overview() {
  const [count, cards] = [h("p.soft"), h("div.sites")];
  let sites = [], shown = PAGE;
  const search = set(h("input"), { type: "search", placeholder: "Find a site or a problem", ariaLabel: "Find", hidden: true });
  const more = set(h("button"), { hidden: true });

  function draw() {
    const query = search.value.trim().toLowerCase();
    const found = sites.filter((site) => [site.name, site.model, site.headline, ...site.problems].join("\n").toLowerCase().includes(query));
    fill(cards, found.slice(0, shown).map(card));
    const needy = sites.filter((site) => rank(site) < 2).length;
    const total = `${sites.length.toLocaleString("en")} site${sites.length > 1 ? "s" : ""}`;
    const attention = needy ? `${needy.toLocaleString("en")} need${needy > 1 ? "" : "s"} attention` : "nothing needs attention";
    count.textContent = `${total} · ${query ? `${found.length} found` : attention}`;
    search.hidden = sites.length < 10 && !query;
    set(more, { hidden: found.length <= shown, textContent: `Show more (${found.length - shown} left)` });
  }
  search.oninput = () => { shown = PAGE; draw(); };
  more.onclick = () => { shown += PAGE; draw(); };

  return {
    elements: [h("div.bar", h("div", h("h1", "Sites"), count), search), cards, more],
    async update() {
      const data = await get("page/overview");
      sites = data.sites.sort((a, b) => rank(a) - rank(b) || alphabet.compare(a.name, b.name));
      if (sites.length === 1) location.replace(address(sites[0]));
      else draw();
      return data.problems;
    },
  };
}
