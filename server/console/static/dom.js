// Builds the page. A string only ever becomes a text node or an attribute's value, never markup.

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.replace(/^on/, ""), value);
    else if (value !== false && value != null)
      element.setAttribute(name, value === true ? "" : value);
  }
  element.append(
    ...children.flat(Infinity).filter((child) => child !== false && child !== "" && child != null),
  );
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** An element, and a function that draws a value in it, unless its `mark` is as it was. */
export function region(draw) {
  const element = html("div");
  let drawn;
  const update = (value, mark = JSON.stringify(value)) => {
    if (mark === drawn) return;
    drawn = mark;
    const focused = element.contains(document.activeElement) && document.activeElement.id;
    element.replaceChildren();
    filled(element, {}, [draw(value)]);
    if (focused) document.getElementById(focused)?.focus();
  };
  return [element, update];
}

export function field(label, name, value, attributes = {}) {
  const { class: kind, ...rest } = attributes;
  const input = html("input", { id: name, name, value, spellcheck: "false", ...rest });
  return html("label", { class: kind }, label, input);
}

/** `options` are pairs of a value and its label. */
export function choice(label, name, value, options, attributes = {}) {
  const { class: kind, ...rest } = attributes;
  const items = options.map(([each, text]) =>
    html("option", { value: each, selected: each === value }, text),
  );
  const select = html("select", { id: name, name, "aria-label": label, ...rest }, items);
  return html("label", { class: kind }, label, select);
}

export const kField = (value, max) =>
  field("k", "k", value, { class: "slim", type: "number", min: 1, max, required: true });

export const button = (label, id = "submit") => html("button", { id, class: "primary" }, label);

export const card = (title, ...children) =>
  html("section", { class: "card" }, html("h2", {}, title), children);

export const quiet = (...children) => html("p", { class: "quiet" }, children);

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

export const counted = (number, noun, nouns = `${noun}s`) =>
  `${count(number)} ${number === 1 ? noun : nouns}`;

export const short = (number, digits = 3) => String(Number(Number(number).toPrecision(digits)));

export function size(bytes) {
  const units = ["bytes", "KiB", "MiB", "GiB", "TiB"];
  const step = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), units.length - 1);
  return `${(bytes / 1024 ** step).toFixed(step ? 1 : 0)} ${units[step]}`;
}
