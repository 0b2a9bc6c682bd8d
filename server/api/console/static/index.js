// The index: its settings, the balance of its buckets, drift, and rebuilding it.

import { getCollection, KeyWanted, post, typedJson } from "./api.js";
import { chart, ticks } from "./chart.js";
import { button, card, count, facts, field, html, problem, quiet, size, svg } from "./dom.js";

const DRIFT_LIMIT = 0.5; // where the index asks for a rebuild
const [BUSY_MS, IDLE_MS] = [200, 2000]; // between looks at the collection

const compact = new Intl.NumberFormat("en", { notation: "compact" }).format;

export function indexView({ name, index }) {
  const [connection, summary, balance, drift, outcome] = Array.from({ length: 5 }, () =>
    html("div"),
  );
  const progress = html("progress", { max: 1, "aria-label": "Rebuild progress", hidden: true });
  const status = html("p", { class: "quiet", role: "status" });
  let waiting = false; // for a rebuild that was started here
  let finished = "";
  let drawn, timer;

  function draw() {
    const busy = waiting || index.state !== "ready";
    progress.hidden = !busy;
    progress.value = index.progress ?? 0;
    const doing =
      index.state === "loading" ? "Loading…" : `Rebuilding (${index.reason ?? "requested"})…`;
    status.textContent = busy
      ? doing
      : index.error
        ? `The last rebuild failed: ${index.error}`
        : finished;
    const figures = JSON.stringify({ ...index, progress: null });
    if (figures !== drawn) {
      drawn = figures;
      summary.replaceChildren(overview(index));
      balance.replaceChildren(...buckets(index));
      drift.replaceChildren(...driftMeter(index));
    }
    lookAgain(busy ? BUSY_MS : IDLE_MS);
  }

  function lookAgain(pause) {
    clearTimeout(timer);
    timer = setTimeout(async () => {
      if (!status.isConnected) return;
      try {
        ({ index } = await getCollection(name));
        connection.replaceChildren();
        draw();
      } catch (error) {
        connection.replaceChildren(problem(error));
        if (!(error instanceof KeyWanted)) lookAgain(IDLE_MS);
      }
    }, pause);
  }

  async function rebuild(event) {
    event.preventDefault();
    if (waiting) return;
    const started = performance.now();
    outcome.replaceChildren();
    [waiting, finished] = [true, ""];
    try {
      const settings = typedJson(event.target.elements.settings.value, "settings text") ?? {};
      draw();
      ({ index } = await post(name, "rebuild", { index: settings, wait: true }));
      finished = `Rebuilt in ${((performance.now() - started) / 1000).toFixed(1)} s.`;
    } catch (error) {
      outcome.replaceChildren(problem(error));
    }
    waiting = false;
    draw();
  }

  const asked = JSON.stringify(index.asked, (_, value) => value ?? undefined);
  const settings = field("Settings", "settings", asked === "{}" ? "" : asked, {
    class: "wide",
    placeholder: '{"tables": 32}',
  });
  const form = html("form", { class: "row", onsubmit: rebuild }, settings, button("Rebuild"));
  const advice = quiet(
    "What is left out is chosen from the data. Queries and writes go on meanwhile.",
  );
  draw();
  return [
    connection,
    card("Settings and sizes", summary),
    html(
      "div",
      { class: "split" },
      html(
        "div",
        {},
        card("Rebuild", form, advice, progress, status, outcome),
        card("Drift", drift),
      ),
      card("Bucket balance", balance),
    ),
  ];
}

function overview(index) {
  const { kind, dim } = index.projection ?? {};
  return facts({
    Family: index.family,
    Tables: index.tables,
    Hashes: index.hashes,
    ...(index.polytope_dim && { "Polytope dim": index.polytope_dim }),
    ...(index.width && { Width: index.width.toPrecision(3) }),
    Rotation: index.rotation,
    Projection: [kind, dim].filter(Boolean).join(" "),
    Memory: size(index.memory_bytes),
    Segments: count(index.segments),
    "Not yet hashed": count(index.tail),
    Linked: count(index.linked) + (index.linking === null ? "" : `, linking ${Math.floor(100 * index.linking)}%`),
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
