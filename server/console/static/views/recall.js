// Recall against latency, measured on the collection's own points.

import { post } from "../api.js";
import { button, card, count, html, kField, quiet, short, svg, table } from "../dom.js";
import { chart, ticks } from "../parts/chart.js";
import { attempt } from "../parts/problem.js";
import { NO_VECTOR } from "../parts/vectors.js";
import { placeForm, wholeNumber } from "../place.js";
import { kept } from "../storage.js";

const TARGETS = [0.5, 0.8, 0.9, 0.95, 0.99];
const MOST = 1000;

/** Differs once a measurement may be out of date. */
const markOf = ({ version, count, index }) => JSON.stringify([version, count, index.asked]);

/** An address with `k` shows a measurement: the one that was kept, or else a new one. */
export function recallView({ collection: { name }, vector, place, watch }) {
  if (!vector) return quiet(NO_VECTOR);
  const { using, kind, label } = vector;
  if (kind !== "dense") {
    return quiet(`A search by the ${kind} vector ${label} is exact, so its recall is always 1.`);
  }
  const status = html(
    "p",
    { class: "quiet", role: "status" },
    "Stored points are used as queries, and each answer is checked against an exact scan.",
  );
  const results = html("div", { class: "split" });
  const k = wholeNumber(place.k, 10, MOST);
  const item = (k) => `recall:${JSON.stringify([name, using, k])}`;
  const form = placeForm(place, [kField(k, MOST), button("Measure")]);
  let isMeasuring = false;
  form.addEventListener("submit", () => {
    const wanted = form.elements.k.valueAsNumber;
    if (wanted !== k || !isMeasuring) kept.remove(item(wanted));
  });

  function draw(measured) {
    results.replaceChildren(
      card("Measurements", figures(measured)),
      card("Recall against latency", plot(measured)),
    );
  }

  async function measure() {
    const [now, last] = [markOf(watch.latest), JSON.parse(kept.get(item(k)))];
    const isOfUse = last?.mark === now || last?.measured.length === TARGETS.length;
    const { mark, measured } = isOfUse ? last : { mark: now, measured: [] };
    if (measured.length) draw(measured);
    isMeasuring = true;
    try {
      for (const recall of TARGETS.slice(measured.length)) {
        status.textContent = `Measuring at recall ${recall}…`;
        measured.push(await post(name, "evaluate", { k, recall, using }));
        kept.set(item(k), JSON.stringify({ mark, measured }));
        draw(measured);
      }
    } finally {
      [isMeasuring, status.textContent] = [false, ""];
    }
    const { queries, exact_ms } = measured.at(-1);
    const age = mark === now ? "" : " The collection has changed since this was measured.";
    status.textContent = `Recall@${k} over ${count(queries)} stored points. An exact scan takes ${short(exact_ms)} ms.${age}`;
  }

  const failure = html("div");
  if (place.k) attempt(measure, watch).then((element) => failure.append(element));
  return [form, status, failure, results];
}

function figures(measured) {
  const columns = {
    Asked: "number",
    Measured: "number",
    "Median ms": "number",
    "p99 ms": "number",
    Candidates: "number",
    Plans: "",
  };
  const rows = measured.map((each) => [
    String(each.target),
    each.recall.toFixed(3),
    each.median_ms.toFixed(3),
    each.p99_ms.toFixed(3),
    count(each.candidates),
    Object.entries(each.plans)
      .flatMap(([plan, queries]) => (queries ? `${plan} ${queries}` : []))
      .join(", "),
  ]);
  return table("Measurements", columns, rows);
}

function plot(measured) {
  const across = {
    title: "Median latency in the index, ms",
    ticks: ticks(0, Math.max(...measured.map((each) => each.median_ms))),
  };
  const up = {
    title: "Measured recall",
    ticks: ticks(Math.min(0.95, ...measured.map((each) => each.recall)), 1),
  };
  return chart("Recall against latency", across, up, (x, y) => {
    const spots = measured.map((each) => [x(each.median_ms), y(each.recall)]);
    const marks = spots.map(([cx, cy], at) =>
      svg("circle", { cx, cy, r: 4 }, svg("title", {}, `Asked for ${measured[at].target}`)),
    );
    return svg("g", { class: "series" }, svg("polyline", { points: spots.join(" ") }), marks);
  });
}
