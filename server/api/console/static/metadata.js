// A point's metadata, as its fields. A long one is folded.

import { html } from "./dom.js";

const MOST_FIELDS = 6;
const MOST_CHARACTERS = 160;

export function metadataView(metadata) {
  const fields = Object.entries(metadata ?? {}).map(([name, value]) => [
    name,
    typeof value === "string" ? value : JSON.stringify(value),
  ]);
  const shown = fields.slice(0, MOST_FIELDS).map(([name, text]) => {
    const cut = text.length > MOST_CHARACTERS ? `${text.slice(0, MOST_CHARACTERS)}…` : text;
    return html(
      "span",
      { class: "field" },
      html("bdi", { class: "quiet" }, name),
      " ",
      html("bdi", {}, cut),
      " ",
    );
  });
  if (fields.length > MOST_FIELDS || fields.some(([, text]) => text.length > MOST_CHARACTERS)) {
    const whole = html("pre", { tabindex: 0 }, JSON.stringify(metadata, null, 2));
    shown.push(html("details", {}, html("summary", {}, "In full"), whole));
  }
  return shown;
}
