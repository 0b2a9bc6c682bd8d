// Browsing and filtering a collection's points.

import { post, typedJson } from "./api.js";
import { address, button, filterField, html, placeForm, problem, quiet, table } from "./dom.js";
import { metadataView } from "./metadata.js";

const PAGE = 25;

export async function pointsView(collection, place) {
  const start = { ...place, after: null };
  const form = placeForm(start, filterField(place), button("Apply"));
  return [form, await page(collection, place, start).catch(problem)];
}

async function page({ name }, place, start) {
  const filter = typedJson(place.filter, "filter");
  const body = { after: place.after, limit: PAGE, filter, include: ["metadata"] };
  const { points, next } = await post(name, "scroll", body);
  const rows = points.map(({ id, metadata }) => [
    html("a", { href: address({ collection: name, view: "neighbours", id }) }, id),
    metadataView(metadata),
  ]);
  const turns = [
    place.after && html("a", { href: address(start) }, "First page"),
    next && html("a", { href: address({ ...place, after: next }) }, "Next page"),
  ];
  return html(
    "section",
    { class: "card" },
    rows.length
      ? table("Points", { Id: "id", Metadata: "text" }, rows)
      : quiet(filter ? "No point matches." : "There are no points."),
    html("nav", { class: "row", "aria-label": "Pages" }, turns),
  );
}
