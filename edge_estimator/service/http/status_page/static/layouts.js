// Which charts a model gets. One that is not named here gets a chart of each value and sensor.
import { purpose, unit, words } from "./text.js";

/** A chart of some values that share a unit, each given as [name, colour, style]. */
function chart(series, title, ...wanted) {
  const lines = wanted
    .filter(([name]) => series.values[name])
    .map(([name, colour = "blue", style]) => ({ ...series.values[name], label: words(name), colour, ...style }));
  return lines.length > 0 && { title, unit: unit(lines[0].unit), lines };
}

function sensors(site, series) {
  return site.sensors
    .filter(({ name }) => series.sensors[name])
    .map((sensor) => ({
      title: `Sensor ${sensor.name}`,
      unit: [purpose(sensor), unit(sensor.unit)].filter(Boolean).join(", "),
      lines: [{ ...series.sensors[sensor.name], label: "estimate", colour: "blue" }],
      readings: series.sensors[sensor.name].readings,
    }));
}

const LAYOUTS = {
  soil: {
    range: "7 days",
    figures: ["depletion", "stress_depletion", "root_zone_storage", "evapotranspiration"],
    panels: (site, series) => [
      series.depth && { title: "Soil moisture by depth", unit: "% by volume", map: true },
      chart(series, "Root zone depletion", ["depletion"], ["stress_depletion", "act", { label: "crop stress begins", threshold: true }]),
      chart(series, "Water leaving the soil", ["evapotranspiration", "teal"], ["drainage"]),
      ...sensors(site, series),
    ],
  },
  hopper: {
    range: "3 h",
    figures: ["solids_aboard", "solids_lost", "loss_share", "overflow_rate", "overflow_density"],
    panels: (site, series) => [
      { ...chart(series, "Load curve", ["solids_pumped", "teal"], ["solids_aboard"], ["solids_lost", "act"]), wide: true },
      chart(series, "Overflow rate", ["overflow_rate"]),
      chart(series, "Overflow density", ["overflow_density"]),
      chart(series, "Solids in and over the side", ["production_rate", "teal"], ["loss_rate", "act"]),
      chart(series, "Share of this load lost", ["loss_share", "act"]),
      ...sensors(site, series),
    ],
  },
};

export function layoutOf(site) {
  if (Object.hasOwn(LAYOUTS, site.model)) return LAYOUTS[site.model];
  return {
    range: "All",
    figures: Object.keys(site.estimate.values ?? {}).slice(0, 5),
    panels: (site, series) => [
      ...Object.keys(series.values).map((name) => chart(series, words(name), [name])),
      ...sensors(site, series),
    ],
  };
}
