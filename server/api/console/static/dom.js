// Builds the page. A string only ever becomes a text node or an attribute's value, never markup.

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.replace(/^on/, ""), value);
    else if (value !== false && value != null)
      element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...children.flat(Infinity).filter((child) => child !== false && child != null));
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** The address of a view. All of a view's state is in it, so it can be shared and gone back to. */
export function address(place) {
  return `#${new URLSearchParams(Object.entries(place).filter(([, value]) => value))}`;
}

/** A form whose fields become part of the address. */
export function placeForm(place, ...children) {
  const onsubmit = (event) => {
    event.preventDefault();
    const next = address({ ...place, ...Object.fromEntries(new FormData(event.target)) });
    if (next === location.hash) dispatchEvent(new HashChangeEvent("hashchange"));
    else location.hash = next;
  };
  return html("form", { class: "row", onsubmit }, children);
}

export function field(label, name, value, attributes = {}) {
  const { class: kind, ...rest } = attributes;
  const input = html("input", { id: name, name, value, spellcheck: "false", ...rest });
  return html("label", { class: kind }, label, input);
}

export const filterField = (place) =>
  field("Filter", "filter", place.filter, {
    class: "wide",
    placeholder: '{"year": {"$gte": 1990}}',
  });

export const button = (label) => html("button", { id: "submit", class: "primary" }, label);

export const card = (title, ...children) =>
  html("section", { class: "card" }, html("h2", {}, title), children);

export const quiet = (...children) => html("p", { class: "quiet" }, children);

export const problem = (error) => html("p", { class: "problem", role: "alert" }, error.message);

/** `columns` maps each heading to its cells' class. A row is a list of cells. */
export function table(label, columns, rows) {
  const kinds = Object.values(columns);
  const head = Object.keys(columns).map((name, at) =>
    html("th", { scope: "col", class: kinds[at] }, name),
  );
  const body = rows.map((cells) =>
    html(
      "tr",
      {},
      cells.map((cell, at) => html("td", { class: kinds[at] }, cell)),
    ),
  );
  const parts = [html("thead", {}, html("tr", {}, head)), html("tbody", {}, body)];
  return html("div", { class: "scrolls" }, html("table", { "aria-label": label }, parts));
}

export function facts(pairs) {
  const items = Object.entries(pairs).map(([name, value]) =>
    html("div", {}, html("dt", {}, name), html("dd", {}, value)),
  );
  return html("dl", { class: "facts" }, items);
}

export const count = (number) => Math.round(number).toLocaleString("en");

export const short = (number, digits = 3) => String(Number(Number(number).toPrecision(digits)));

export function size(bytes) {
  const units = ["bytes", "KiB", "MiB", "GiB", "TiB"];
  const step = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), units.length - 1);
  return `${(bytes / 1024 ** step).toFixed(step ? 1 : 0)} ${units[step]}`;
}
