// Reading and writing JSON, without changing what it means.

/** A number that JavaScript would write as another. */
class ExactNumber {
  #text;

  constructor(text) {
    this.#text = text;
  }

  toJSON() {
    return JSON.rawJSON(this.#text);
  }

  toString() {
    return this.#text;
  }
}

/** JSON.parse, but JSON.stringify writes each number back with the value that the server reads. */
export function parse(text) {
  return JSON.parse(text, (_, value, context) => {
    if (typeof value !== "number" || Math.abs(value) < 2 ** 53 || !context) return value;
    // Without its exponent, a float would be read as an integer that is only near it.
    const isFloat = Number.isFinite(value) && /[.e]/i.test(context.source);
    return new ExactNumber(isFloat ? value.toExponential() : context.source);
  });
}

/** By its prototype, since `constructor` may be one of its keys. */
export const isObject = (value) =>
  value != null && Object.getPrototypeOf(value) === Object.prototype;

export const isNumber = (value) => typeof value === "number" || value instanceof ExactNumber;

/** Throws if an object in the valid JSON has a key twice, of which parsing keeps only the last. */
export function refuseRepeatedKeys(text, what) {
  const open = [];
  for (const [token, string, colon] of text.matchAll(/("(?:[^"\\]|\\.)*")(\s*:)?|[{}]/gs)) {
    if (token === "{") open.push(new Set());
    else if (token === "}") open.pop();
    else if (colon) {
      const key = JSON.parse(string);
      if (open.at(-1).has(key)) throw new Error(`The ${what} has the key ${string} twice.`);
      open.at(-1).add(key);
    }
  }
}

/** An object that the user typed. It is sent as that text, so the server is its only judge. */
export class TypedObject {
  #value;
  #what;

  constructor(text, what, example) {
    [this.text, this.#what] = [text, what];
    try {
      this.#value = parse(text);
    } catch (error) {
      throw new Error(`The ${what} is not valid JSON: ${error.message}`);
    }
    if (!isObject(this.#value)) {
      throw new Error(`The ${what} must be a JSON object, such as ${example}.`);
    }
  }

  /** Throws if it would not be all that the text says. */
  value() {
    refuseRepeatedKeys(this.text, this.#what);
    return this.#value;
  }
}

/** A request's body, whose members may be TypedObjects. */
export function bodyText(body) {
  const written = (value) => (value instanceof TypedObject ? value.text : JSON.stringify(value));
  const members = Object.entries(body).filter(([, value]) => value !== undefined);
  return `{${members.map(([name, value]) => `"${name}":${written(value)}`).join(",")}}`;
}
