// A failure, with what to do next, for as long as its cause lasts.

import { html, region } from "../dom.js";
import { currentKey } from "../key.js";
import { go } from "../place.js";

// Refusals that say nothing about the request itself.
const PASSING = ["not_ready", "overloaded", "storage_unavailable", "out_of_memory", "unauthorized"];

function nextStep(code, retry) {
  const again = () => html("button", { type: "button", onclick: retry }, "Try again");
  switch (code) {
    case "unreachable":
      return [
        "See whether it is running, and start it with ",
        html("code", {}, "orthoplex serve"),
        " if not. The console goes on trying.",
      ];
    case "collection_not_found":
      return ["It may have been dropped. ", html("a", { href: "#" }, "See the collections.")];
    case "forbidden":
      return (
        currentKey() &&
        "Your key or token does not allow this. To give another, press “Forget key”."
      );
    case "not_ready":
    case "overloaded":
    case "storage_unavailable":
    case "out_of_memory":
      return ["Wait a moment. ", again()];
    case "internal_error":
      return ["The server's log has the cause. ", again()];
    case "unauthorized":
    case "unknown":
      return again();
  }
}

export function problem({ code, message }, retry = () => go()) {
  const step = nextStep(code, retry);
  const next = step && [" ", html("span", { class: "next" }, step)];
  return html("p", { class: "problem", role: "alert" }, message, next);
}

/**
 * An element with what `load` gives, or with its failure. After a failure it is loaded again when
 * `watch` shows that the cause may have gone: the server is back, or the collection has changed.
 */
export async function attempt(load, watch) {
  const [element, show] = region((content) => content);
  let isDue = null; // after a failure, given the collection as it is

  async function run() {
    const { version } = watch.latest;
    isDue = null;
    try {
      show(await load(), Symbol());
    } catch (error) {
      const { code, message } = error;
      if (["unreachable", "collection_not_found"].includes(code) && (await watch.look())) {
        show(null); // the page says what is wrong
        isDue = () => true;
      } else if (code === "unreachable") {
        // A request that alone gets no answer, as when a proxy tires of it, is not sent for ever.
        show(problem({ code: "unknown", message }), message);
      } else {
        show(problem(error), message);
        isDue = (now) => PASSING.includes(code) || now.version !== version;
      }
    }
  }

  watch.listen((now) => now && element.isConnected && isDue?.(now) && run());
  await run();
  return element;
}
