// Calls to the server's REST API.

import { askForKey, currentKey, dropKey, isToken, keepKey } from "./key.js";
import { bodyText, parse } from "./parts/json.js";
import { SERVER } from "./storage.js";

// A call may rightly take minutes, so it has no time limit. Instead the server is asked for a sign
// of life while one is open, which it gives at once however much work it has.
const PROBE_EVERY_MS = 1000;
const PROBE_LIMIT_MS = 3000;
const GATEWAY_STATUSES = [502, 503, 504]; // what a proxy says when nothing answers it

/** `code` is the server's, or `unreachable`. */
export class ApiError extends Error {
  constructor(code, message) {
    super(message);
    this.code = code;
  }
}

let page = new AbortController();

/** Ends the reads of the page before, which then never settle. The signal ends with the new page. */
export function newPage() {
  page.abort();
  page = new AbortController();
  return page.signal;
}

/** Calls `giveUp` if the server shows no sign of life, until the function returned is called. */
function probeMeanwhile(giveUp) {
  let open = true;
  const probe = async () => {
    if (!open) return;
    try {
      await fetch("healthz", { cache: "no-store", signal: AbortSignal.timeout(PROBE_LIMIT_MS) });
      setTimeout(probe, PROBE_EVERY_MS);
    } catch {
      giveUp();
    }
  };
  setTimeout(probe, PROBE_EVERY_MS);
  return () => (open = false);
}

/** The answer's body, or else an ApiError, which is returned. */
async function send(path, body, key, wanted) {
  const headers = key ? { Authorization: `Bearer ${key}` } : {};
  if (body) headers["Content-Type"] = "application/json";
  const silence = new AbortController();
  const stopProbing = probeMeanwhile(() => silence.abort());
  let response, text;
  try {
    response = await fetch(path, {
      method: body ? "POST" : "GET",
      headers,
      body: body && bodyText(body),
      cache: "no-store",
      signal: AbortSignal.any([silence.signal, wanted].filter(Boolean)),
    });
    text = await response.text();
  } catch {
    return new ApiError("unreachable", `The server at ${SERVER} does not answer.`);
  } finally {
    stopProbing();
  }
  try {
    const answer = parse(text);
    return response.ok ? answer : new ApiError(answer.error.code, answer.error.message);
  } catch {
    const code = GATEWAY_STATUSES.includes(response.status) ? "unreachable" : "unknown";
    return new ApiError(code, `Something in front of ${SERVER} answered ${response.status}.`);
  }
}

// Answers that do not show a key to be good for the call.
const UNPROVEN = ["unauthorized", "forbidden", "unreachable", "unknown", "overloaded"];

const codeOf = (answer) => answer instanceof ApiError && answer.code;

async function call(path, body, { writes = false } = {}) {
  const wanted = writes ? null : page.signal;
  let [key, typed] = [currentKey(), false];
  for (;;) {
    const held = currentKey();
    let answer = await send(path, body, key, wanted);
    if (isToken(key) && codeOf(answer) === "unauthorized") {
      // A server with no key refuses every token, and no other key would be of use.
      const without = await send(path, body, null, wanted);
      if (!UNPROVEN.includes(codeOf(without))) {
        [answer, key, typed] = [without, null, false];
        dropKey();
      }
    }
    if (wanted?.aborted) return new Promise(() => {});
    const code = codeOf(answer);
    // A token that may not make this call is still better than no key that works.
    if (typed && (!UNPROVEN.includes(code) || (code === "forbidden" && !writes))) keepKey(key);
    if (!code) return answer;
    if (code !== "unauthorized" && !(code === "forbidden" && writes && key)) throw answer;

    const reason = key ? `That key was not accepted: ${answer.message}.` : "";
    typed = held === currentKey();
    key = typed ? await askForKey(reason) : currentKey();
    if (key === null) throw answer;
  }
}

const path = (name) => `v1/collections/${encodeURIComponent(name)}`;

export const listCollections = async () => (await call("v1/collections")).collections;
export const getCollection = (name) => call(path(name));
export const getFields = (name) => call(`${path(name)}/fields`);
export const post = (name, route, body) => call(`${path(name)}/${route}`, body);
export const rebuild = (name, index) =>
  call(`${path(name)}/rebuild`, { index, wait: true }, { writes: true });
