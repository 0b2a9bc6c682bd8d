// A point's metadata, as its fields. A long one is folded.

import { html } from "../dom.js";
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

/** The key `first` is never folded away. */
export function metadataView(metadata, first) {
  const fields = Object.entries(metadata ?? {});
  const late = fields.findIndex(([name], at) => name === first && at >= MOST_FIELDS);
  if (late >= 0) fields.unshift(...fields.splice(late, 1));
  const shown = fields.slice(0, MOST_FIELDS).map(([name, value]) => {
    const key = html("bdi", { class: "quiet" }, idText(name));
    return html("span", { class: "field" }, key, " ", valueView(value), " ");
  });
  const isLong = ([, value]) => valueText(value).length > MOST_CHARACTERS;
  if (fields.length > MOST_FIELDS || fields.some(isLong)) {
    const whole = html("pre", { tabindex: 0 }, JSON.stringify(metadata, null, 2));
    shown.push(html("details", {}, html("summary", {}, "In full"), whole));
  }
  return shown;
}
