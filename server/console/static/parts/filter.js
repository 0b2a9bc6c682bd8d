// The filter: a field for its JSON, and a builder that writes into that field.

import { getFields, post } from "../api.js";
import { button, choice, count, counted, field, html, quiet } from "../dom.js";
import {
  conditionsOf,
  filterOf,
  inWords,
  operandOf,
  takesValue,
  TESTS,
  withCondition,
} from "./conditions.js";
import { TypedObject } from "./json.js";
import { valueView } from "./metadata.js";
import { attempt, problem } from "./problem.js";
import { idText, json } from "./values.js";

const FACETS = 20;
const MOST_DISTINCT = 10_000; // past this, few values are common, and counting them takes long

// How the builder was left, since each change of the filter draws the page anew.
const last = { open: false, path: null, test: null, value: "" };

export const filterField = (place) =>
  field("Filter", "filter", place.filter, {
    class: "wide",
    placeholder: '{"year": {"$gte": 1990}}',
  });

/** Undefined for no text. */
export const typedFilter = (text) =>
  text?.trim() ? new TypedObject(text, "filter", '{"year": 1990}') : undefined;

/** For a form with a `filterField`. It asks the server nothing until it is opened. */
export async function filterBuilder({ name }, form, watch) {
  const body = html("div", { class: "card" }, quiet("Reading the fields…"));
  const summary = html("summary", { id: "builder" }, "Build a filter");
  const details = html("details", { class: "builder", open: last.open }, summary, body);
  const fill = async () =>
    body.replaceChildren(await attempt(() => builder(name, form, watch), watch));
  summary.addEventListener("click", () => {
    last.open = !details.open;
    if (last.open) fill();
  });
  if (last.open) await fill();
  return details;
}

async function builder(name, form, watch) {
  const input = form.elements.filter;
  const current = () => conditionsOf(typedFilter(input.value)?.value() ?? {});
  let shown;
  try {
    shown = current();
  } catch (error) {
    return quiet(`${error.message} Mend it above, and press Enter.`);
  }
  const { fields, truncated } = await getFields(name);
  if (!fields.length) return quiet("No point has any metadata.");

  const [controls, notice, common] = [html("form", { class: "row" }), html("div"), html("div")];
  const change = (changed) => {
    try {
      const conditions = changed(current());
      input.value = conditions.length ? json(filterOf(conditions)) : "";
      form.requestSubmit();
    } catch (error) {
      notice.replaceChildren(problem(error));
    }
  };
  for (const each of [form, controls]) each.oninput = () => notice.replaceChildren();
  let chosen = fields.find(({ path }) => path === last.path) ?? fewestValues(fields);
  const add = (operand) =>
    change((conditions) => {
      const test = controls.elements.test.value;
      const value = takesValue(test) && operand(test);
      last.value = "";
      return withCondition(conditions, chosen.path, test, value);
    });

  const paths = fields.map(({ path, types }) => [path, `${idText(path)} (${types.join(", ")})`]);
  const fieldChoice = choice("Field", "path", chosen.path, paths, {
    onchange(event) {
      chosen = fields[event.target.selectedIndex];
      [last.path, last.test] = [chosen.path, null];
      draw();
    },
  });
  const testChoice = html("label");
  const value = field("Value", "value", last.value, {
    required: true,
    oninput: (event) => (last.value = event.target.value),
  });
  controls.append(fieldChoice, testChoice, value, button("Add", "add"));
  controls.addEventListener("submit", (event) => {
    event.preventDefault();
    add((test) => operandOf(controls.elements.value.value, test, chosen));
  });

  function suitTest() {
    last.test = controls.elements.test.value;
    common.hidden = controls.elements.value.disabled = !takesValue(last.test);
  }

  async function draw() {
    const about = chosen;
    const suits = ([, , types]) => types?.some((type) => about.types.includes(type)) ?? true;
    const tests = choice("Test", "test", last.test, TESTS.filter(suits), { onchange: suitTest });
    testChoice.replaceChildren(...tests.childNodes);
    suitTest();
    [notice, common].forEach((each) => each.replaceChildren());
    const load = () => commonValues(name, about, shown, (each) => add(() => each));
    const found = await attempt(load, watch);
    if (about === chosen) common.replaceChildren(found);
  }

  const conditions = shown.map((each) => {
    const words = inWords(...each);
    const onclick = () => change((all) => all.filter((other) => json(other) !== json(each)));
    return chip({ class: "condition", "aria-label": `Remove: ${words}`, onclick }, words, " ×");
  });
  await draw();
  const more = truncated && quiet("There are too many fields to list them all.");
  return html("div", {}, chips("Conditions", conditions), controls, notice, common, more);
}

/** The field that is most likely a category. */
function fewestValues(fields) {
  const varied = fields.filter(({ distinct }) => distinct > 1);
  return varied.sort((a, b) => a.distinct - b.distinct)[0] ?? fields[0];
}

/** They are counted under the other fields' conditions, so that a second value can be added. */
async function commonValues(name, { path, distinct }, conditions, pick) {
  if (distinct > MOST_DISTINCT) return quiet(`It has about ${count(distinct)} values. Type one.`);
  const filter = filterOf(conditions.filter(([other]) => other !== path));
  const facets = await post(name, "facets", { field: path, limit: FACETS, filter });
  const items = facets.values.map(({ value, count: points }, at) => {
    const number = html("span", { class: "quiet" }, count(points));
    return chip(
      { id: `facet-${at}`, onclick: () => pick(value) },
      valueView(value, 40),
      " ",
      number,
    );
  });
  const rest = facets.distinct - items.length;
  const more = rest > 0 && html("span", { class: "quiet" }, `and ${counted(rest, "other")}`);
  return chips("Common values", [items, more]);
}

const chip = (attributes, ...children) =>
  html("button", { type: "button", ...attributes }, children);

const chips = (label, items) =>
  html("div", { class: "row chips", role: "group", "aria-label": label }, items);
