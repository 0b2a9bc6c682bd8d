// The part of a hit's text that has the most of the words that were found, with those marked.

import { html } from "../dom.js";
import { visible } from "./values.js";

const MOST_CHARACTERS = 320;
const BEFORE_A_MARK = 40; // characters

/** The string that a key of `highlights` leads to. */
export function textAt(metadata, path) {
  const keys = path.replace(/^\\\$/, "$").split(/(?<!\\)\./);
  return keys.reduce((value, key) => value?.[key.replaceAll("\\.", ".")], metadata);
}

export const isExcerpted = (text) => text.length > MOST_CHARACTERS;

/** `spans` count code points, and a string's own indices do not. */
export function excerpt(text, spans) {
  const letters = [...text];
  const within = (from) => spans.filter(([a, b]) => a >= from && b <= from + MOST_CHARACTERS);
  const found = (from) => new Set(within(from).map(([a, b]) => letters.slice(a, b).join(""))).size;
  const last = Math.max(letters.length - MOST_CHARACTERS, 0);
  const starts = spans.slice(0, 100).map(([a]) => Math.min(Math.max(a - BEFORE_A_MARK, 0), last));
  const first = starts.reduce((best, from) => (found(from) > found(best) ? from : best), 0);

  let at = first;
  const upTo = (end) => visible(letters.slice(at, (at = end)).join("").replace(/\s+/g, " "));
  const parts = within(first).map(([a, b]) => [upTo(a), html("mark", {}, upTo(b))]);
  const rest = upTo(first + MOST_CHARACTERS);
  return html("bdi", {}, first > 0 && "…", parts, rest, first < last && "…");
}
