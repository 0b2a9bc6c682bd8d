// A polar map of neighbours. In many dimensions no flat picture keeps all distances, so this one
// keeps those that matter: the radius follows the true distance from the centre point. The
// direction comes from the two principal components of the neighbours' offsets.

import { short, svg } from "../dom.js";
import { idText } from "./values.js";

const SIDE = 400;
const INNER = 56; // the nearest neighbour's radius, and the farthest one's
const OUTER = 176;
const DOT = 11;
const ROUNDS = 100;

const dot = (a, b) => a.reduce((sum, value, at) => sum + value * b[at], 0);
const minus = (a, b, times = 1) => a.map((value, at) => value - times * b[at]);

function unit(vector) {
  const length = Math.sqrt(dot(vector, vector)) || 1;
  return vector.map((value) => value / length);
}

/** A symmetric matrix's first eigenvector that is orthogonal to `known`, by power iteration. */
function component(gram, known) {
  let axis = gram.map((_, at) => Math.sin((at + 1) * (known ? 2.3 : 1.1)));
  for (let round = 0; round < ROUNDS; round++) {
    axis = gram.map((row) => dot(row, axis));
    axis = unit(known ? minus(axis, known, dot(axis, known)) : axis);
  }
  return axis;
}

function directions(centre, hits, metric) {
  const placed = (point) =>
    metric === "cosine" ? unit(point.vector.map(Number)) : point.vector.map(Number);
  const origin = placed(centre);
  const offsets = hits.map((hit) => unit(minus(placed(hit), origin)));
  const mean = origin.map(
    (_, at) => offsets.reduce((sum, offset) => sum + offset[at], 0) / offsets.length,
  );
  const centred = offsets.map((offset) => minus(offset, mean));
  const gram = centred.map((a) => centred.map((b) => dot(a, b)));
  const first = component(gram);
  const second = component(gram, first);
  return hits.map((_, at) => Math.atan2(second[at], first[at]));
}

/** Turns each dot along its ring, no further than it must, to where it covers no earlier one. */
function spread(radii, angles, gap) {
  const spots = [];
  radii.forEach((radius, at) => {
    const turned = (step) => {
      const angle = angles[at] + ((step % 2 ? -1 : 1) * Math.ceil(step / 2) * gap) / (4 * radius);
      return [radius * Math.cos(angle), radius * Math.sin(angle)];
    };
    const free = ([x, y]) => spots.every(([u, v]) => Math.hypot(x - u, y - v) >= gap);
    spots.push(Array.from({ length: 80 }, (_, step) => turned(step)).find(free) ?? turned(0));
  });
  return spots;
}

export function neighbourMap(centre, hits, metric, link) {
  const distances = hits.map((hit) => Number(hit.distance));
  const [nearest, span] = [distances[0], distances.at(-1) - distances[0]];
  const radius = (distance) =>
    span ? INNER + ((distance - nearest) / span) * (OUTER - INNER) : OUTER;
  const numbered = hits.length <= 40;
  const size = numbered ? DOT : DOT / 2;
  const spots = spread(distances.map(radius), directions(centre, hits, metric), 2 * size + 2);

  const rings = (span ? [0, 0.5, 1] : [0]).map((share) => {
    const distance = nearest + share * span;
    const label = svg(
      "text",
      { class: "tick", y: -radius(distance) - 5, "text-anchor": "middle" },
      short(distance),
    );
    return [svg("circle", { class: "grid", r: radius(distance) }), label];
  });
  const dots = hits.map((hit, at) => {
    const [x, y] = spots[at];
    const name = `${at + 1}. ${idText(hit.id)}, at ${short(distances[at], 4)}`;
    return svg(
      "a",
      { class: "dot", href: link(hit.id), "aria-label": name },
      svg("title", {}, name),
      svg("circle", { cx: x, cy: y, r: size }),
      numbered && svg("text", { x, y, dy: "0.35em", "text-anchor": "middle" }, String(at + 1)),
    );
  });
  return svg(
    "svg",
    {
      class: "map",
      viewBox: `${-SIDE / 2} ${-SIDE / 2} ${SIDE} ${SIDE}`,
      role: "group",
      "aria-label": "Map of the neighbours",
    },
    spots.map(([x2, y2]) => svg("line", { class: "grid spoke", x2, y2 })),
    rings,
    svg(
      "path",
      { class: "centre", d: "M0-11 11 0 0 11-11 0Z" },
      svg("title", {}, idText(centre.id)),
    ),
    dots,
  );
}
