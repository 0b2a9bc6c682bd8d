// A collection's vectors, and which of them the console looks at.

import { count, counted } from "../dom.js";
import { currentKey, isToken } from "../key.js";
import { idText } from "./values.js";

export const NO_VECTOR = "This view needs a vector, and the collection has none.";

/** Each with its name as `using`, which the unnamed one lacks. */
export function vectorsOf({ dim, metric, embed, vectors = {} }) {
  const named = Object.entries(vectors).map(([using, about]) => ({
    ...about,
    using,
    label: idText(using),
  }));
  return dim ? [{ kind: "dense", dim, metric, embed, label: "unnamed" }, ...named] : named;
}

/** The one that the address names, or else the first dense one, or else any; or nothing. */
export function chosenVector(collection, place = {}) {
  const all = vectorsOf(collection);
  const named = all.find(({ using }) => using === place.using);
  return named ?? all.find(({ kind }) => kind === "dense") ?? all[0];
}

/** A point's value of that vector, or null. */
export function valueOf(point, { using }) {
  if (using === undefined) return point.vector ?? null;
  return Object.hasOwn(point.vectors ?? {}, using) ? point.vectors[using] : null;
}

/** The server gives a token with a filter the index of an empty collection, with no size. */
export const isIndexHidden = ({ count, index }) =>
  isToken(currentKey()) && count > 0 && index.state === "ready" && index.memory_bytes === 0;

export function describeVector(vector, collection) {
  if (!vector) return [];
  const { using, label, kind, dim, metric } = vector;
  const name = `${kind === "dense" ? "" : `${kind} `}vector ${label}`;
  const share = vector.count < collection.count ? `, on ${count(vector.count)} of them` : "";
  return [using && name + share, dim && counted(dim, "dimension"), metric].filter(Boolean);
}
