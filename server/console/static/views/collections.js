// The list of collections.

import { count, html, quiet, region, size, table } from "../dom.js";
import { chosenVector, isIndexHidden, vectorsOf } from "../parts/vectors.js";
import { address } from "../place.js";
import { SERVER } from "../storage.js";

export function collectionsView(collections, watch) {
  const [list, update] = region(listing);
  update(collections);
  watch.listen((now) => now && update(now));
  const url = /^[\w:/.%-]+$/.test(SERVER) ? SERVER : `'${SERVER.replaceAll("'", "%27")}'`;
  const command = html("code", {}, `orthoplex ingest FILE --collection NAME --url ${url}`);
  return html("section", { class: "card first" }, list, quiet("Load a file with ", command));
}

function listing(collections) {
  if (!collections.length) return quiet("There are none yet.");
  const hasNames = collections.some((each) => vectorsOf(each).some(({ using }) => using));
  const rows = collections.map((each) => {
    const { name, index } = each;
    const { dim, metric } = chosenVector(each) ?? {};
    const names = vectorsOf(each).map(({ label }) => label);
    return [
      html("a", { id: `open-${name}`, href: address({ collection: name }) }, name),
      count(each.count),
      dim && count(dim),
      metric,
      !isIndexHidden(each) && size(index.memory_bytes),
      index.state,
      ...(hasNames ? [names.join(", ")] : []),
    ];
  });
  const columns = {
    Name: "id",
    Points: "number",
    Dimensions: "number",
    Metric: "",
    Memory: "number",
    Index: "",
    ...(hasNames && { Vectors: "names" }),
  };
  return table("Collections", columns, rows);
}
