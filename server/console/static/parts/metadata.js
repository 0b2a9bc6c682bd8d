// A point's metadata, as its fields. A long one is folded.

import { html } from "../dom.js";
import { excerpt, isExcerpted, textAt } from "./excerpt.js";
import { cut, idText, valueText } from "./values.js";

const MOST_FIELDS = 6;
const MOST_CHARACTERS = 160;

export function valueView(value, most = MOST_CHARACTERS) {
  return html(
    "bdi",
    { class: typeof value !== "string" && "literal" },
    cut(valueText(value), most),
  );
}

/** The fields that a search has `highlights` for come first. */
export function metadataView(metadata, highlights = {}) {
  const marked = Object.entries(highlights)
    .map(([path, spans]) => [path, textAt(metadata, path), spans])
    .filter(([, text]) => typeof text === "string")
    .sort((a, b) => Math.sign(b[2].length) - Math.sign(a[2].length));
  const others = Object.entries(metadata ?? {}).filter(([key]) => !Object.hasOwn(highlights, key));
  const shown = [...marked, ...others].slice(0, MOST_FIELDS).map(([name, value, spans]) => {
    const key = html("bdi", { class: "quiet" }, idText(name));
    const view = spans ? excerpt(value, spans) : valueView(value);
    return html("span", { class: "field" }, key, " ", view, " ");
  });
  const isCut =
    marked.some(([, text]) => isExcerpted(text)) ||
    others.some(([, value]) => valueText(value).length > MOST_CHARACTERS);
  if (marked.length + others.length > MOST_FIELDS || isCut) {
    const whole = html("pre", { tabindex: 0 }, JSON.stringify(metadata, null, 2));
    shown.push(html("details", {}, html("summary", {}, "In full"), whole));
  }
  return shown;
}
