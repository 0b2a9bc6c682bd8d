// Users' values as text, and back. Two that differ never look the same.

import { parse } from "./json.js";

// Control characters, and others with no shape. The two joiners are part of ordinary words.
const UNSEEN = /(?![\u200c\u200d])[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu;

function parsedOrNothing(text) {
  try {
    return parse(text);
  } catch {
    return undefined;
  }
}

/** With an escape for each character that cannot be seen. */
export function visible(text) {
  const escaped = (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return text.replace(UNSEEN, (found) => found.split("").map(escaped).join(""));
}

export const json = (value) => visible(JSON.stringify(value));

/** A string as it is, or as JSON if a part of it would be lost to the eye or in a text field. */
export function idText(id) {
  const isPlain = id && id === id.trim() && id.search(UNSEEN) < 0 && typedText(id) === id;
  return isPlain ? id : json(id);
}

/** The reverse of `idText`. */
export function typedText(text) {
  const value = parsedOrNothing(text);
  return typeof value === "string" ? value : text;
}

/** As `idText`, but a string that would pass for another type is quoted too. */
export function valueText(value) {
  return typeof value === "string" && parsedOrNothing(value) === undefined
    ? idText(value)
    : json(value);
}

/** The reverse of `valueText`. */
export function typedValue(text) {
  const value = parsedOrNothing(text);
  return value === undefined ? text : value;
}

export const cut = (text, most) =>
  text.length > most
    ? `${text
        .slice(0, most)
        .toWellFormed()
        .replace(/\ufffd$/, "")}…`
    : text;
