// Shows the view that the address names.

import { getCollection, listCollections } from "./api.js";
import { address, count, html, problem, quiet, size, table } from "./dom.js";
import { indexView } from "./index.js";
import { neighboursView } from "./neighbours.js";
import { pointsView } from "./points.js";
import { recallView } from "./recall.js";
import { NO_DENSE_VECTOR, shownVector } from "./vectors.js";

const VIEWS = new Map([
  ["points", ["Points", pointsView]],
  ["neighbours", ["Neighbours", neighboursView]],
  ["recall", ["Recall", recallView]],
  ["index", ["Index", indexView]],
]);

const main = document.querySelector("main");
const heading = (text) => html("h1", { tabindex: -1 }, text);
let latest = 0;

async function collectionsPage() {
  const rows = (await listCollections()).map((each) => [
    html("a", { href: address({ collection: each.name }) }, each.name),
    count(each.count),
    shownVector(each) ? count(shownVector(each).dim) : "",
    shownVector(each)?.metric ?? "",
    size(each.index.memory_bytes),
    each.index.state,
  ]);
  const columns = {
    Name: "id",
    Points: "number",
    Dimensions: "number",
    Metric: "",
    Memory: "number",
    Index: "",
  };
  const command = html("code", {}, "orthoplex ingest FILE --collection NAME");
  const content = rows.length
    ? table("Collections", columns, rows)
    : quiet("There are none yet. Load one with ", command);
  return [heading("Collections"), html("section", { class: "card" }, content)];
}

async function collectionPage(place) {
  const collection = await getCollection(place.collection);
  const current = VIEWS.has(place.view) ? place.view : "points";
  const tabs = [...VIEWS].map(([view, [label]]) => {
    const href = address({ collection: collection.name, view });
    return html(
      "a",
      { id: `tab-${view}`, href, "aria-current": view === current && "page" },
      label,
    );
  });
  const [, view] = VIEWS.get(current);
  const vector = shownVector(collection);
  const facts = [
    `${count(collection.count)} points`,
    vector?.using && `vector ${vector.using}`,
    vector && `${count(vector.dim)} dimensions · ${vector.metric}`,
  ];
  return [
    heading(collection.name),
    quiet(facts.filter(Boolean).join(" · ")),
    html("nav", { class: "tabs", "aria-label": "Views" }, tabs),
    ...(vector || current === "points"
      ? await view(collection, { ...place, view: current })
      : [quiet(NO_DENSE_VECTOR)]),
  ];
}

async function show() {
  const turn = ++latest;
  const place = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  main.setAttribute("aria-busy", "true");
  let content;
  try {
    content = await (place.collection ? collectionPage(place) : collectionsPage());
  } catch (error) {
    const again = html("button", { onclick: show }, "Try again");
    content = [heading(place.collection ?? "Collections"), problem(error), again];
  }
  if (turn !== latest) return; // the user has moved on

  // The keyboard stays on its control if the new page has it too, and else starts from the top.
  const focused = document.activeElement.id;
  main.replaceChildren(...content);
  main.removeAttribute("aria-busy");
  document.title = [place.collection, "Orthoplex"].filter(Boolean).join(" · ");
  if (turn > 1) ((focused && document.getElementById(focused)) || main.querySelector("h1")).focus();
}

addEventListener("hashchange", show);
show();
