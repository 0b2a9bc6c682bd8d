// Shows the view that the address names.

import { getCollection, listCollections, newPage } from "./api.js";
import { choice, counted, html, quiet, region } from "./dom.js";
import { attempt, problem } from "./parts/problem.js";
import { chosenVector, describeVector, vectorsOf } from "./parts/vectors.js";
import { address, currentPlace, go, lastPlace, remember } from "./place.js";
import { collectionsView } from "./views/collections.js";
import { indexView } from "./views/index.js";
import { neighboursView } from "./views/neighbours.js";
import { pointsView } from "./views/points.js";
import { recallView } from "./views/recall.js";
import { searchView } from "./views/search.js";
import { Watch } from "./watch.js";

const VIEWS = new Map([
  ["points", ["Points", pointsView]],
  ["search", ["Search", searchView]],
  ["neighbours", ["Neighbours", neighboursView]],
  ["recall", ["Recall", recallView]],
  ["index", ["Index", indexView]],
]);

const main = document.querySelector("main");
let isFirst = true;

async function collectionPage(collection, place, watch) {
  remember(place);
  const tabs = [...VIEWS].map(([view, [label]]) => {
    const isCurrent = view === place.view;
    const href = address(isCurrent ? place : lastPlace(place, view));
    return html("a", { id: `tab-${view}`, href, "aria-current": isCurrent && "page" }, label);
  });

  const summary = quiet();
  const summarise = (now) => {
    const facts = [counted(now.count, "point"), ...describeVector(chosenVector(now, place), now)];
    if (summary.textContent !== facts.join(" · ")) summary.textContent = facts.join(" · ");
  };
  const names = (of) => JSON.stringify(vectorsOf(of).map(({ using }) => using));
  summarise(collection);
  watch.listen((now) => now && (names(now) === names(collection) ? summarise(now) : show()));

  const vector = chosenVector(collection, place);
  const [, view] = VIEWS.get(place.view);
  const content = await attempt(
    () => view({ collection: watch.latest, vector, place, watch }),
    watch,
  );
  return [
    html("div", { class: "row spread" }, summary, vectorChoice(collection, vector)),
    html("nav", { class: "tabs", "aria-label": "Views" }, tabs),
    place.using &&
      place.using !== vector?.using &&
      problem(new Error(`This collection has no vector named “${place.using}”.`)),
    content,
  ];
}

function vectorChoice(collection, chosen) {
  const options = vectorsOf(collection).map(({ using, label, kind }) => [
    using ?? "",
    `${label} (${kind})`,
  ]);
  const onchange = (event) => go({ ...currentPlace(), using: event.target.value });
  return (
    options.length > 1 &&
    choice("Vector", "using", chosen.using ?? "", options, { class: "inline", onchange })
  );
}

async function show() {
  const [signal, place] = [newPage(), currentPlace()];
  if (!VIEWS.has(place.view)) place.view = "points";
  const load = place.collection ? () => getCollection(place.collection) : listCollections;
  const [trouble, showTrouble] = region((error) => error && problem(error));
  main.setAttribute("aria-busy", "true");
  let loaded;
  try {
    loaded = await load();
  } catch (error) {
    showTrouble(error, error.message);
    // Without a key, each look would ask for one again.
    if (error.code !== "unauthorized") {
      new Watch(load, signal).listen((now, still) =>
        now ? show() : showTrouble(still, still.message),
      );
    }
    return display(place, trouble);
  }
  const watch = new Watch(load, signal, loaded);
  watch.listen((_, error) => {
    if (error?.code === "collection_not_found") show();
    else showTrouble(error, error?.message ?? "");
  });
  const content = place.collection
    ? await collectionPage(loaded, place, watch)
    : collectionsView(loaded, watch);
  if (!signal.aborted) display(place, trouble, content);
}

function display({ collection }, ...content) {
  // The keyboard stays on its control if the new page has it too, and else starts from the top.
  const focused = document.activeElement.id;
  const heading = html("h1", { tabindex: -1 }, collection ?? "Collections");
  main.replaceChildren(html("div", {}, heading, content));
  main.removeAttribute("aria-busy");
  document.title = [collection, "Orthoplex"].filter(Boolean).join(" · ");
  if (!isFirst) ((focused && document.getElementById(focused)) || heading).focus();
  isFirst = false;
}

/** A double click is one press. Its second half would land on whatever the first has put there. */
function ignoreSecondClick(event) {
  if (event.detail > 1 && event.target.closest("a:not([data-repeats]), button, summary")) {
    event.preventDefault();
    event.stopPropagation();
  }
}

addEventListener("click", ignoreSecondClick, { capture: true });
addEventListener("hashchange", show);
show();
