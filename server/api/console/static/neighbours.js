// A point's neighbours, as a table and on a map.

import { post, typedJson } from "./api.js";
import {
  address,
  button,
  card,
  count,
  field,
  filterField,
  html,
  placeForm,
  problem,
  quiet,
  short,
  table,
} from "./dom.js";
import { neighbourMap } from "./map.js";
import { metadataView } from "./metadata.js";
import { shownVector } from "./vectors.js";

const MOST = 200; // each comes with its vector, for the map

export async function neighboursView(collection, place) {
  const id = place.id ?? (await firstId(collection.name));
  const asked = { id, k: Math.min(place.k ?? 10, MOST), recall: Number(place.recall ?? 0.95) };
  const form = placeForm(
    place,
    field("Id", "id", id, { required: true }),
    field("k", "k", asked.k, { class: "slim", type: "number", min: 1, max: MOST }),
    field("Recall", "recall", asked.recall, {
      class: "slim",
      type: "number",
      min: 0.01,
      max: 1,
      step: "any",
    }),
    filterField(place),
    button("Search"),
  );
  if (id === undefined) return [form, quiet("There are no points.")];
  return [form, await answer(collection, place, asked).catch(problem)];
}

async function firstId(name) {
  return (await post(name, "scroll", { limit: 1, include: [] })).points[0]?.id;
}

async function answer(collection, place, asked) {
  const { name } = collection;
  const { using, metric } = shownVector(collection);
  const filter = typedJson(place.filter, "filter");
  const [{ hits, stats }, { points }] = await Promise.all([
    post(name, "query", { ...asked, using, filter, include: ["metadata", "vector"] }),
    post(name, "get", { ids: [asked.id] }),
  ]);
  if (!hits.length || !points.length) return quiet("No other point matches.");

  const link = (id) => address({ ...place, id });
  const rows = hits.map((hit, at) => [
    String(at + 1),
    html("a", { href: link(hit.id) }, hit.id),
    short(hit.distance, 4),
    metadataView(hit.metadata),
  ]);
  const list = table(
    "Neighbours",
    { "#": "number", Id: "id", Distance: "number", Metadata: "text" },
    rows,
  );
  const shown = (point) => (using ? { ...point, vector: point.vectors[using] } : point);
  const map = neighbourMap(shown(points[0]), hits.map(shown), metric, link);
  lightTogether(list.querySelectorAll("tbody tr"), map.querySelectorAll("a"));

  const effort = `Plan ${stats.plan} · ${count(stats.probes)} probes · ${count(stats.candidates)} candidates`;
  return html(
    "div",
    { class: "split" },
    card(
      ["Nearest to ", html("bdi", {}, asked.id)],
      html("div", { class: "subject" }, metadataView(points[0].metadata)),
      list,
      quiet(`${effort} · expected recall ${stats.expected_recall.toFixed(3)}`),
    ),
    card(
      "Map",
      map,
      quiet(
        "Each lies on the ring of its distance. Those that resemble each other lie in the same direction.",
      ),
    ),
  );
}

/** Pointing at a row or a dot, or focusing it, lights up both. */
function lightTogether(rows, dots) {
  rows.forEach((row, at) => {
    const pair = [row, dots[at]];
    const events = { pointerenter: true, focusin: true, pointerleave: false, focusout: false };
    for (const [event, lit] of Object.entries(events)) {
      const light = () => pair.forEach((each) => each.classList.toggle("lit", lit));
      pair.forEach((each) => each.addEventListener(event, light));
    }
  });
}
