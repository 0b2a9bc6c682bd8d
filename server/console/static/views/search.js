// Searching the metadata's text by its words, and by its meaning where a model embeds it.

import { getFields, post } from "../api.js";
import { button, card, choice, field, html, kField, quiet } from "../dom.js";
import { filterBuilder, filterField, typedFilter } from "../parts/filter.js";
import { neighboursLink, pointTable } from "../parts/point-table.js";
import { attempt } from "../parts/problem.js";
import { idText } from "../parts/values.js";
import { vectorsOf } from "../parts/vectors.js";
import { placeForm, wholeNumber } from "../place.js";

const MOST = 200;
const MOST_FIELDS = 16; // that the server takes in one query
const SAMPLE = 25; // points that are read to see which field holds prose
const EVERY_FIELD = "$all"; // no path starts with a bare $
const BY_MEANING = "$q";
const SPELLINGS = [
  ["", "exact"],
  ["fuzzy", "forgive slips"],
];

export async function searchView({ collection, vector, place, watch }) {
  const { fields, truncated } = await getFields(collection.name);
  const paths = fields.filter(({ types }) => types.includes("string")).map(({ path }) => path);
  if (!paths.length) return quiet("No point has any text in its metadata.");
  const embedded = [vector, ...vectorsOf(collection)].find((each) => each?.embed);
  const chosen = place.in === BY_MEANING && !embedded ? undefined : place.in;
  const path = chosen ?? (embedded ? BY_MEANING : await wordiest(collection, paths));
  const k = wholeNumber(place.k, 10, MOST);
  const obstacle = whyNotEveryField(paths, truncated);
  const form = placeForm(place, [
    field("Words", "words", place.words, { class: "wide", type: "search" }),
    pathChoice(path, paths, !obstacle, embedded),
    choice("Spelling", "spelling", place.spelling ?? "", SPELLINGS),
    kField(k, MOST),
    filterField(place),
    button("Search"),
  ]);
  const searched = path === EVERY_FIELD ? paths : [path];
  const sought =
    path === BY_MEANING
      ? { q: place.words, using: embedded.using }
      : { text: Object.fromEntries(searched.map((each) => [each, place.words])) };
  const purpose =
    path === BY_MEANING
      ? `Finds points by their words, and by their meaning to the model ${embedded.embed.model}.`
      : "Finds the points that have any of the words, best first, by BM25.";
  const found = place.words?.trim()
    ? attempt(() => answer(collection, place, { ...sought, k }), watch)
    : quiet(purpose);
  const note = obstacle && quiet(`“(every field)” cannot be chosen: ${obstacle}.`);
  return Promise.all([form, filterBuilder(collection, form, watch), note, found]);
}

function whyNotEveryField({ length }, truncated) {
  if (truncated) return "the collection has too many fields to list them all";
  return (
    length > MOST_FIELDS &&
    `a search takes at most ${MOST_FIELDS} fields, and this collection has ${length} with text`
  );
}

function pathChoice(path, paths, takesEveryField, embedded) {
  const options = [...new Set([...paths, path])]
    .filter((each) => each !== EVERY_FIELD && each !== BY_MEANING)
    .map((each) => [each, idText(each)]);
  if (embedded) options.unshift([BY_MEANING, "(by meaning)"]);
  if (paths.length > 1 || path === EVERY_FIELD) options.push([EVERY_FIELD, "(every field)"]);
  const element = choice("In field", "in", path, options);
  element.querySelector(`[value="${EVERY_FIELD}"]`)?.toggleAttribute("disabled", !takesEveryField);
  return element;
}

/** Not every field by default, since the server indexes each that is searched. */
async function wordiest({ name }, paths) {
  const words = new Map();
  const walk = (value, path) => {
    if (typeof value === "string") {
      const found = value.match(/[\p{sc=Han}\p{sc=Hiragana}\p{sc=Thai}]|\s+/gu)?.length ?? 0;
      words.set(path, (words.get(path) ?? 0) + found);
    } else if (Array.isArray(value)) value.forEach((item) => walk(item, path));
    else {
      for (const [key, member] of Object.entries(value ?? {})) {
        const step = key.replaceAll(".", "\\.");
        walk(member, path === null ? step.replace(/^\$/, "\\$") : `${path}.${step}`);
      }
    }
  };
  const { points } = await post(name, "scroll", { limit: SAMPLE, include: ["metadata"] });
  points.forEach(({ metadata }) => walk(metadata, null));
  return paths.reduce((best, path) =>
    (words.get(path) ?? 0) > (words.get(best) ?? 0) ? path : best,
  );
}

async function answer({ name }, place, query) {
  const options = { fuzzy: Boolean(place.spelling), highlight: true };
  const filter = typedFilter(place.filter);
  const { hits } = await post(name, "query", { ...query, ...options, filter });
  if (!hits.length) return quiet("No point matches.");
  return card(
    ["Best for ", html("bdi", {}, place.words)],
    pointTable("Hits", hits, neighboursLink(place)),
  );
}
