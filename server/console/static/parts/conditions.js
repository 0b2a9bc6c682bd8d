// Adding a condition to a filter, and telling one in words.

import { isNumber, isObject, refuseRepeatedKeys } from "./json.js";
import { cut, idText, json, typedText, typedValue, valueText } from "./values.js";

const ORDERED = ["number", "string"];

/** Each test's operator and name, and the types of field that it suits. */
export const TESTS = [
  ["$in", "is", [...ORDERED, "boolean", "null"]],
  ["$nin", "is not", [...ORDERED, "boolean", "null"]],
  ["$gte", "is at least", ORDERED],
  ["$gt", "is above", ORDERED],
  ["$lte", "is at most", ORDERED],
  ["$lt", "is below", ORDERED],
  ["$text", "has the words", ["string"]],
  ["$prefix", "starts with", ["string"]],
  ["present", "is present"],
  ["missing", "is missing"],
];

export const takesValue = (test) => test.startsWith("$");

/** The value that was typed, in a type that the field has. */
export function operandOf(text, test, { path, types }) {
  const value = typedValue(text);
  const type = value === null ? "null" : isNumber(value) ? "number" : typeof value;
  if (type === "object") refuseRepeatedKeys(text, "value");
  if (types.includes(type) && !["$text", "$prefix"].includes(test)) return value;
  if (types.includes("string")) return typedText(text);
  throw new Error(
    `${path} holds values of the type ${types.join(" or ")}, and ${text} is not one.`,
  );
}

/** A field's condition as an object of operators, with equality always as a list. */
function operatorsOf(condition) {
  const keys = isObject(condition) ? Object.keys(condition) : [];
  if (!keys[0]?.startsWith("$")) return { $in: [condition] };
  const { $eq, ...others } = condition;
  return $eq === undefined || others.$in ? condition : { ...others, $in: [$eq] };
}

/** The pairs of a path and a condition that must all hold, with those under `$and`. */
export function conditionsOf(filter) {
  return Object.entries(filter).flatMap(([path, condition]) =>
    path === "$and" && Array.isArray(condition) && condition.every(isObject)
      ? condition.flatMap(conditionsOf)
      : [[path, condition]],
  );
}

/** The reverse of `conditionsOf`. An object has a key once, so a path's others go under `$and`. */
export function filterOf(conditions) {
  const isFirst = ([path], at) =>
    path !== "$and" && conditions.findIndex(([other]) => other === path) === at;
  const others = conditions
    .filter((each, at) => !isFirst(each, at))
    .map((each) => Object.fromEntries([each]));
  return { ...Object.fromEntries(conditions.filter(isFirst)), ...(others[0] && { $and: others }) };
}

/** A second "is" or "is not" joins the first one's list. Any other test holds beside its like. */
export function withCondition(conditions, path, test, value) {
  const [operator, operand] = takesValue(test) ? [test, value] : ["$exists", test === "present"];
  const isList = operator === "$in" || operator === "$nin";
  const isSame = (other) => json(other) === json(operand);
  const find = (suits) =>
    conditions.findIndex(
      ([other, condition]) => other === path && suits(operatorsOf(condition)[operator]),
    );

  const like = find((held) => held !== undefined && (isList || isSame(held)));
  const at = like >= 0 ? like : find((held) => held === undefined);
  const operators = at < 0 ? {} : { ...operatorsOf(conditions[at][1]) };
  operators[operator] = isList
    ? [...[operators[operator] ?? []].flat().filter((each) => !isSame(each)), operand]
    : operand;
  const isEquality =
    Object.keys(operators).length === 1 && operators.$in?.length === 1 && !isObject(operand);
  const changed = [path, isEquality ? operand : operators];
  return at < 0 ? [...conditions, changed] : conditions.with(at, changed);
}

export function inWords(path, condition) {
  const told = ([operator, operand]) => {
    if (operator === "$exists") return operand ? "is present" : "is missing";
    const name = TESTS.find(([test]) => test === operator)?.[1] ?? operator;
    return `${name} ${[operand].flat().map(valueText).join(" or ")}`;
  };
  const tests = path.startsWith("$")
    ? json(condition)
    : Object.entries(operatorsOf(condition)).map(told).join(" and ");
  return cut(`${idText(path)} ${tests}`, 100);
}
