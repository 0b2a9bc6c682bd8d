// Starting a rebuild, and telling how it goes.

import { rebuild } from "../api.js";
import { button, field, html, quiet, region } from "../dom.js";
import { amend } from "../place.js";
import { isObject, TypedObject } from "./json.js";
import { problem } from "./problem.js";

const EXAMPLE = '{"tables": 32}';

const rebuilds = new Map(); // by collection

/** Settings as text that is equal for equal ones. */
function written(settings) {
  const tidy = (_, value) =>
    isObject(value)
      ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => a.localeCompare(b)))
      : (value ?? undefined);
  return JSON.stringify(settings, tidy);
}

const markOf = ({ asked, error }) => written([asked, error]);

/** A collection's rebuilds from this console. It outlives the form, which a change of tab ends. */
class Rebuilds {
  running = null; // the settings of one that was started here, until a look shows its end
  outcome = ""; // of the last one, in words
  fault = null; // of the last press of the button
  untouched = ""; // what the field holds unless the user has changed it
  form = null; // the latest one's `draw` and `watch`
  #isAnswered = false;
  #mark = null; // of the index that `outcome` and `fault` are about

  async press(name, index, typed) {
    this.fault = null;
    try {
      const settings = new TypedObject(typed.trim() || "{}", "settings text", EXAMPLE);
      // The server would let it take the place of one that somebody has asked for.
      const isTaken = index.state === "rebuilding" && index.reason === "requested";
      if (!this.running && !isTaken) return await this.#run(name, settings, typed);
      if (written(settings.value()) !== written(this.running?.value() ?? index.asked)) {
        throw new Error(
          `${settings.text} was not applied, as a rebuild was running. Press Rebuild again once it has ended.`,
        );
      }
    } catch (error) {
      this.fault = error;
    }
    this.form.draw();
  }

  /** Takes in the index as the server has just described it. */
  see(index) {
    if (this.running && !this.#isAnswered) return;
    if (this.#mark && this.#mark !== markOf(index)) {
      [this.outcome, this.fault] = ["", null]; // somebody else has rebuilt it since
    }
    // A failure that the index itself reports is shown for as long as it does.
    if (this.fault?.code === "rebuild_failed" && index.error) this.fault = null;
    [this.running, this.#mark] = [null, markOf(index)];
  }

  async #run(name, settings, typed) {
    const started = performance.now();
    [this.running, this.#isAnswered, this.outcome, this.#mark] = [settings, false, "", null];
    this.form.draw();
    try {
      const { index } = await rebuild(name, settings);
      [this.untouched, this.#mark] = [typed, markOf(index)];
      if (written(index.asked) !== written(settings.value())) {
        throw new Error(`A later rebuild, with ${written(index.asked)}, took this one's place.`);
      }
      const seconds = ((performance.now() - started) / 1000).toFixed(1);
      this.outcome = `Rebuilt in ${seconds} s, with ${typed.trim() || "the default settings"}.`;
    } catch (error) {
      if (error.code === "rebuild_failed") this.untouched = typed;
      if (error.code !== "unreachable") this.fault = error;
      else this.outcome = "The connection was lost before the rebuild's answer came.";
    }
    this.#isAnswered = true;
    this.form.watch.look();
  }
}

export function rebuildForm({ name, index }, place, watch) {
  if (!rebuilds.has(name)) rebuilds.set(name, new Rebuilds());
  const own = rebuilds.get(name);
  const settings = field("Settings", "settings", place.settings ?? own.untouched, {
    class: "wide",
    placeholder: EXAMPLE,
    oninput() {
      own.fault = null;
      showFault(null);
    },
    onchange: draw,
  });
  const input = settings.querySelector("input");
  const progress = html("progress", { max: 1, "aria-label": "Rebuild progress" });
  const status = html("p", { class: "quiet", role: "status" });
  const [failure, showFailure] = region(
    (error) => error && problem(new Error(`The last rebuild failed: ${error}`)),
  );
  const [fault, showFault] = region((error) => error && problem(error, start));
  let connected = true;

  function draw() {
    const busy = connected && (Boolean(own.running) || index.state !== "ready");
    const doing =
      index.state === "loading" ? "Loading…" : `Rebuilding (${index.reason ?? "requested"})…`;
    progress.hidden = !busy;
    progress.value = index.progress ?? 0;
    const told = busy ? doing : own.outcome;
    if (status.textContent !== told) status.textContent = told;
    showFailure(connected && !busy && index.error);
    showFault(own.fault, own.fault?.message ?? "");
    const asked = written(index.asked).replace(/^{}$/, "");
    if (input.value === own.untouched && !own.running) input.value = own.untouched = asked;
    amend(place, { settings: input.value !== own.untouched && input.value });
    watch.hurry(busy);
  }

  function start(event) {
    event.preventDefault();
    own.press(name, index, input.value);
  }

  watch.listen((now) => {
    connected = Boolean(now);
    if (now) own.see((index = now.index));
    draw();
  });
  own.form = { draw, watch };
  own.see(index);
  draw();
  return [
    html("form", { class: "row", onsubmit: start }, settings, button("Rebuild")),
    quiet("What is left out is chosen from the data. Queries and writes go on meanwhile."),
    [progress, status, failure, fault],
  ];
}
