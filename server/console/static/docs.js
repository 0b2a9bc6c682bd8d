// The API's reference. The schema's samples tell one story, of a collection "songs". Where the
// server has the collection of `--demo`, the routes that can be tried on it start with that.

import { kept, SERVER } from "./storage.js";

const IDS = ["json.dumps", "json.loads"];

/** Bodies by operation. Of the writes, only those that leave the demo's own points as they are. */
function demoSamples(vector) {
  const [filter, id] = [{ kind: "function" }, "my-point"];
  return {
    query: { id: IDS[0], k: 5, filter },
    query_batch: { ids: IDS, k: 3 },
    near: { radius: 0.3, c: 2, success: 0.99, vector },
    duplicates: { radius: 0.05, limit: 10 },
    evaluate: { k: 10, recall: 0.95 },
    get: { ids: IDS, include: ["metadata"] },
    scroll: { limit: 10, filter, include: ["metadata"] },
    count: { filter },
    facets: { field: "module", limit: 10 },
    insert: { points: [{ id, metadata: { kind: "mine" }, vector }] },
    set_vectors: { points: [{ id, vector }] },
    edit_metadata: { ids: [id], set: { liked: true } },
    delete: { ids: [id] },
    fields: null,
    get_collection: null,
  };
}

const NEEDS_KEY = "**This server needs a key. Press Authorize, and give it one or a token.**";

/** Whether the server lets that key in, and a vector of its demo, if it has that. */
async function tryDemo(key) {
  const headers = { "Content-Type": "application/json" };
  if (key) headers.Authorization = `Bearer ${key}`;
  try {
    const response = await fetch("v1/collections/demo/get", {
      method: "POST",
      headers,
      body: JSON.stringify({ ids: IDS, include: ["vector"], encoding: "base64" }),
      signal: AbortSignal.timeout(3000), // the demo may still be loading
    });
    const points = response.ok ? (await response.json()).points : [];
    const vector = points.length === IDS.length && points[0].vector;
    return { key, vector, isRefused: response.status === 401 };
  } catch {
    return { key };
  }
}

/** With the console's key, or else with none: a server that has no key refuses a token. */
async function tryKeys() {
  const tried = await tryDemo(kept.get("key"));
  return tried.isRefused && tried.key ? tryDemo(null) : tried;
}

function offerDemo(spec, samples) {
  for (const [path, methods] of Object.entries(spec.paths)) {
    for (const { operationId, parameters, requestBody } of Object.values(methods)) {
      if (!(path.startsWith("/v1/") && operationId in samples)) continue;
      const name = parameters.find((each) => each.name === "name");
      name.examples = { demo: { value: "demo" }, songs: { value: name.schema.examples[0] } };
      const body = requestBody?.content["application/json"];
      if (!body) continue;
      const [own] = spec.components.schemas[body.schema.$ref.split("/").at(-1)].examples;
      body.examples = { demo: { value: samples[operationId] }, songs: { value: own } };
    }
  }
}

const [spec, { key, vector, isRefused }] = await Promise.all([
  fetch("openapi.json").then((response) => response.json()),
  tryKeys(),
]);
spec.servers = [{ url: SERVER }]; // or Swagger UI would call the site's root, past a proxy's prefix
if (vector) offerDemo(spec, demoSamples(vector));
if (isRefused) spec.info.description = NEEDS_KEY;

window.ui = SwaggerUIBundle({
  spec,
  dom_id: "#reference",
  deepLinking: true,
  validatorUrl: null, // or Swagger UI may send the schema's address to a validator elsewhere
  onComplete: () => key && window.ui.preauthorizeApiKey("bearer", key),
});

// A page that the browser has kept must not bring back a key that was forgotten since.
addEventListener("pageshow", ({ persisted }) => persisted && location.reload());
