// Browsing and filtering a collection's points.

import { post } from "../api.js";
import { button, count, counted, html, quiet } from "../dom.js";
import { filterBuilder, filterField, typedFilter } from "../parts/filter.js";
import { neighboursLink, pointTable } from "../parts/point-table.js";
import { attempt } from "../parts/problem.js";
import { address, placeForm, wholeNumber } from "../place.js";

const PAGE = 25;

export function pointsView({ collection, place, watch }) {
  const form = placeForm({ ...place, page: null }, [filterField(place), button("Apply")]);
  const found = attempt(() => page(collection, place), watch);
  return Promise.all([form, filterBuilder(collection, form, watch), found]);
}

async function page({ name }, place) {
  const filter = typedFilter(place.filter);
  const { count: total } = await post(name, "count", { filter });
  const pages = Math.ceil(total / PAGE);
  const number = wholeNumber(place.page, 1, pages);

  // A scroll only goes forward, so a page is found by passing over the ids before it.
  const skipped = (number - 1) * PAGE;
  const before = skipped && (await post(name, "scroll", { limit: skipped, filter, include: [] }));
  const after = skipped ? before.points.at(-1)?.id : undefined;
  const { points } = await post(name, "scroll", {
    after,
    limit: PAGE,
    filter,
    include: ["metadata"],
  });
  if (!points.length) {
    return html(
      "section",
      { class: "card" },
      quiet(filter ? "No point matches." : "There are no points."),
    );
  }

  const all = filter ? counted(total, "match", "matches") : counted(total, "point");
  const span = `${count(skipped + 1)}–${count(skipped + points.length)} of ${all}`;
  const turn = (label, to) => {
    const href = address({ ...place, page: to > 1 && to });
    const link = { id: `turn-${label.toLowerCase()}`, href, "data-repeats": true };
    return to >= 1 && to <= pages && to !== number
      ? html("a", link, `${label} page`)
      : html("span", { class: "quiet", "aria-hidden": "true" }, `${label} page`);
  };
  const turns = pages > 1 && [
    turn("First", 1),
    turn("Previous", number - 1),
    turn("Next", number + 1),
  ];
  return html(
    "section",
    { class: "card" },
    html("nav", { class: "row", "aria-label": "Pages" }, html("span", {}, span), turns),
    pointTable("Points", points, neighboursLink(place)),
  );
}
