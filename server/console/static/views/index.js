// The index: its settings, the balance of its buckets, drift, and rebuilding it.

import { card, count, facts, html, quiet, region, size, svg } from "../dom.js";
import { chart, ticks } from "../parts/chart.js";
import { rebuildForm } from "../parts/rebuild.js";
import { isIndexHidden, vectorsOf } from "../parts/vectors.js";

const DRIFT_LIMIT = 0.5; // where the index asks for a rebuild

const compact = new Intl.NumberFormat("en", { notation: "compact" }).format;

export function indexView({ collection, place, watch }) {
  const dense = vectorsOf(collection).filter(({ kind }) => kind === "dense");
  if (!dense.length) return quiet("This view needs a dense vector, and the collection has none.");
  if (isIndexHidden(collection)) {
    return quiet("Your token reaches only some of the points, so the index is not shown to it.");
  }

  const [summary, balance, drift] = [overview, buckets, driftMeter].map((draw) => {
    const [element, update] = region(draw);
    const follow = (now) => now && update({ ...now.index, progress: null });
    follow(collection);
    watch.listen(follow);
    return element;
  });
  // JavaScript moves keys that are numbers to the front, so their order says nothing.
  const first = /^\d+$/.test(dense[0].using) ? "that was declared first" : dense[0].label;
  const scope = `These are of the vector ${first}. A rebuild covers every dense vector.`;
  const left = [card("Rebuild", rebuildForm(collection, place, watch)), card("Drift", drift)];
  return [
    card("Settings and sizes", summary, dense.length > 1 && quiet(scope)),
    html("div", { class: "split" }, html("div", {}, left), card("Bucket balance", balance)),
  ];
}

function overview(index) {
  const { kind, dim } = index.projection ?? {};
  return facts({
    Family: index.family,
    Tables: index.tables,
    Hashes: index.hashes,
    ...(index.polytope_dim && { "Polytope dim": index.polytope_dim }),
    ...(index.width && { Width: Number(index.width).toPrecision(3) }),
    Rotation: index.rotation,
    Projection: [kind, dim].filter(Boolean).join(" "),
    Links: index.links,
    Seed: index.seed,
    Memory: size(index.memory_bytes),
    Segments: count(index.segments),
    "Not yet hashed": count(index.tail),
    Linked:
      count(index.linked) +
      (index.linking === null ? "" : `, linking ${Math.floor(100 * index.linking)}%`),
    Deleted: count(index.deleted),
  });
}

function buckets({ bucket_sizes: [empty, ...sizes], largest_bucket: largest }) {
  if (!largest) return [quiet("No point is in a hash table yet. So few are scanned.")];
  const least = (at) => 2 ** at;
  const span = (at) => (at ? `${compact(least(at))}–${compact(2 * least(at) - 1)}` : "1");
  const crowded = sizes.length > 7;
  const across = {
    title: crowded ? "Points in a bucket, at least" : "Points in a bucket",
    range: [-0.5, sizes.length - 0.5],
    ticks: sizes.map((_, at) => at).filter((at) => sizes.length < 13 || at % 2 === 0),
    label: crowded ? (at) => compact(least(at)) : span,
  };
  const up = { title: "Buckets", ticks: ticks(0, Math.max(...sizes), 1), label: compact };
  const bars = (x, y) =>
    sizes.map((buckets, at) => {
      const height = Math.max(y(0) - y(buckets), buckets && 1.5);
      const box = { class: "bar", x: x(at - 0.4), y: y(0) - height, width: x(0.8) - x(0), height };
      return svg("rect", box, svg("title", {}, `${count(buckets)} hold ${span(at)}`));
    });
  return [
    chart("Bucket balance", across, up, bars),
    quiet(
      `The largest holds ${count(largest)} points, and ${count(empty)} are empty. `,
      "A long tail means many near copies, or too few hashes.",
    ),
  ];
}

function driftMeter({ drift }) {
  const limits = { max: 2 * DRIFT_LIMIT, low: DRIFT_LIMIT / 2, high: DRIFT_LIMIT, optimum: 0 };
  return [
    html(
      "div",
      { class: "row" },
      html("strong", {}, drift.toFixed(3)),
      html("meter", { value: drift, ...limits, "aria-label": "Drift" }),
    ),
    quiet(
      `The Rényi divergence of recent points from those at the last build. Past ${DRIFT_LIMIT}, with enough new points, the index rebuilds itself.`,
    ),
  ];
}
