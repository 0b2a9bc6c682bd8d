// Which of a collection's vectors the console looks at.

/** The unnamed vector, or else the first named dense one, with its name as `using`; or nothing. */
export function shownVector({ dim, metric, vectors = {} }) {
  if (dim) return { dim, metric };
  const [using, about] = Object.entries(vectors).find(([, { kind }]) => kind === "dense") ?? [];
  return about && { using, dim: about.dim, metric: about.metric };
}

export const NO_DENSE_VECTOR = "This view needs a dense vector, and the collection has none.";
