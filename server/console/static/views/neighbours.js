// A point's neighbours, as a table, and for a dense vector on a map.

import { post } from "../api.js";
import { button, card, count, field, html, kField, quiet } from "../dom.js";
import { filterBuilder, filterField, typedFilter } from "../parts/filter.js";
import { neighbourMap } from "../parts/map.js";
import { metadataView } from "../parts/metadata.js";
import { pointTable } from "../parts/point-table.js";
import { attempt } from "../parts/problem.js";
import { idText, typedText } from "../parts/values.js";
import { NO_VECTOR, valueOf, vectorsOf } from "../parts/vectors.js";
import { address, placeForm, wholeNumber } from "../place.js";

const MOST = 200; // each comes with its vector, for the map
const LOOKS = [1, 20, 200]; // pages in which a point with the vector is sought

export async function neighboursView({ collection, vector, place, watch }) {
  if (!vector) return quiet(NO_VECTOR);
  const id = place.id ?? (await someId(collection.name, vector));
  const k = wholeNumber(place.k, 10, MOST);
  const recall = Number(place.recall) || 0.95;
  const range = { class: "slim", type: "number", min: 0.01, max: 1, step: "any" };
  const fields = [
    field("Id", "id", id && idText(id), { required: true }),
    kField(k, MOST),
    vector.kind === "dense" && field("Recall", "recall", recall, range),
    filterField(place),
    button("Search"),
  ];
  const form = placeForm(place, fields, { id: typedText });
  const found = id
    ? attempt(() => answer(collection, vector, place, { id, k, recall }), watch)
    : quiet(whyNoId(collection, vector));
  return Promise.all([form, filterBuilder(collection, form, watch), found]);
}

/** Of a point that has the vector: one of the first, or else the nearest to an arbitrary query. */
async function someId(name, vector) {
  if (vector.count === 0) return undefined;
  let after;
  for (const limit of vector.dim ? LOOKS.slice(0, -1) : LOOKS) {
    const { points, next } = await post(name, "scroll", { after, limit, include: ["vector"] });
    const found = points.find((point) => valueOf(point, vector));
    if (found || !next) return found?.id;
    after = next;
  }
  if (!vector.dim) return undefined;
  const ones = Array(vector.dim).fill(1);
  const query = { vector: vector.kind === "multi" ? [ones] : ones, using: vector.using };
  return (await post(name, "query", { ...query, k: 1, include: [] })).hits[0]?.id;
}

function whyNoId(collection, vector) {
  if (!collection.count) return "There are no points.";
  return vector.count
    ? "Give the id of a point that has this vector."
    : "No point has this vector.";
}

async function answer(collection, vector, place, asked) {
  const [filter, subject] = [typedFilter(place.filter), idText(asked.id)];
  const [point] = (await post(collection.name, "get", { ids: [asked.id] })).points;
  if (!point) throw new Error(`There is no point with the id ${subject}.`);
  const about = html("div", { class: "subject" }, metadataView(point.metadata));
  if (!valueOf(point, vector)) {
    return card(html("bdi", {}, subject), about, lacking(collection, vector, place, point));
  }

  const isDense = vector.kind === "dense";
  const include = isDense ? ["metadata", "vector"] : ["metadata"];
  const query = { ...asked, using: vector.using, filter, include };
  const { hits, stats } = await post(collection.name, "query", query);
  const title = ["Nearest to ", html("bdi", {}, subject)];
  if (!hits.length) return card(title, about, quiet("No other point matches."));

  const link = (id) => address({ ...place, id });
  const list = pointTable("Neighbours", hits, link);
  if (!isDense) return card(title, about, list, quiet("The search is exact. Higher is nearer."));

  const shown = (each) => ({ ...each, vector: valueOf(each, vector) });
  const map = neighbourMap(shown(point), hits.map(shown), vector.metric, link);
  lightTogether(list.querySelectorAll("tbody tr"), map.querySelectorAll("a"));
  const effort = [
    `Plan ${stats.plan}`,
    ...(stats.candidates
      ? [`${count(stats.probes)} probes`, `${count(stats.candidates)} candidates`]
      : []),
    `expected recall ${stats.expected_recall.toFixed(3)}`,
  ];
  const legend =
    "Each lies on the ring of its distance. Those that resemble each other lie in the same direction.";
  return html(
    "div",
    { class: "split" },
    card(title, about, list, quiet(effort.join(" · "))),
    card("Map", map, quiet(legend)),
  );
}

function lacking(collection, vector, place, point) {
  const links = vectorsOf(collection)
    .filter((other) => valueOf(point, other))
    .map(({ using, label }, at) => [
      at ? ", " : " Search by one that it has: ",
      html("a", { href: address({ ...place, using }) }, label),
    ]);
  const which = vector.using ? `vector ${vector.label}` : "unnamed vector";
  return quiet(`This point has no ${which}.`, links);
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
