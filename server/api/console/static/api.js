// Calls to the server's REST API.

import { askForKey, currentKey } from "./key.js";

/** The server wants a key, and the user gave none. */
export class KeyWanted extends Error {}

/** JSON.parse, but an integer past 2^53 keeps its digits, and JSON.stringify writes them back. */
function parse(text) {
  return JSON.parse(text, (_, value, context) =>
    Math.abs(typeof value === "number" && value) > Number.MAX_SAFE_INTEGER && context?.source
      ? JSON.rawJSON(context.source)
      : value,
  );
}

/** What the user typed into a field for JSON. Nothing gives undefined. */
export function typedJson(text, what) {
  try {
    return text?.trim() ? parse(text) : undefined;
  } catch (error) {
    throw new Error(`The ${what} is not valid JSON: ${error.message}`);
  }
}

async function send(path, body, key) {
  const headers = key ? { Authorization: `Bearer ${key}` } : {};
  if (body) headers["Content-Type"] = "application/json";
  try {
    return await fetch(path, {
      method: body ? "POST" : "GET",
      headers,
      body: JSON.stringify(body),
    });
  } catch {
    throw new Error("The server does not answer.");
  }
}

async function call(path, body) {
  const key = currentKey();
  const response = await send(path, body, key);
  const text = await response.text();
  if (response.ok) return parse(text);

  let message = `The server answered ${response.status}.`;
  if (response.headers.get("Content-Type")?.includes("json")) {
    message = JSON.parse(text).error?.message ?? message;
  }
  if (response.status === 401 || response.status === 403) {
    const refused = response.status === 401 ? "That key was not accepted." : message;
    if (key !== currentKey() || (await askForKey(key ? refused : ""))) return call(path, body);
    throw new KeyWanted(message);
  }
  throw new Error(message);
}

const path = (name) => `v1/collections/${encodeURIComponent(name)}`;

export const listCollections = async () => (await call("v1/collections")).collections;
export const getCollection = (name) => call(path(name));
export const post = (name, route, body) => call(`${path(name)}/${route}`, body);
