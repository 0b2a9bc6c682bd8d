// Points, or the hits of a query, as a table.

import { html, short, table } from "../dom.js";
import { address } from "../place.js";
import { metadataView } from "./metadata.js";
import { idText } from "./values.js";

/** The address of a point's neighbours, by the vector that is chosen. */
export const neighboursLink =
  ({ collection, using }) =>
  (id) =>
    address({ collection, view: "neighbours", using, id });

/** `link` gives an id's address. */
export function pointTable(label, points, link) {
  const measure = ["Distance", "Score"].find((name) => name.toLowerCase() in points[0]);
  const rows = points.map((point, at) => {
    const id = html("a", { href: link(point.id) }, idText(point.id));
    const cells = measure ? [String(at + 1), id, short(point[measure.toLowerCase()], 4)] : [id];
    return [...cells, metadataView(point.metadata, point.highlights)];
  });
  const columns = measure ? { "#": "number", Id: "id", [measure]: "number" } : { Id: "id" };
  return table(label, { ...columns, Metadata: "text" }, rows);
}
