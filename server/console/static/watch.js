// Keeps a page level with the server.

const [HURRIED_MS, USUAL_MS] = [200, 2000]; // between looks
const REST = 5; // times as long as a look took, so that a slow server is left mostly alone

/** Calls `load` again and again until `signal` ends, and tells its listeners. */
export class Watch {
  hurried = false;
  latest; // the last that was loaded
  #load;
  #signal;
  #listeners = [];
  #timer;
  #looks = 0;

  constructor(load, signal, loaded) {
    [this.#load, this.#signal, this.latest] = [load, signal, loaded];
    const onReturn = () => document.hidden || this.look();
    document.addEventListener("visibilitychange", onReturn, { signal });
    this.#schedule(0);
  }

  /** The listener gets what was loaded, or else null and the error. */
  listen(listener) {
    this.#listeners.push(listener);
  }

  hurry(hurried) {
    if (hurried === this.hurried) return;
    this.hurried = hurried;
    this.#schedule(0);
  }

  /** Resolves to the error, if there was one. */
  async look() {
    if (this.#signal.aborted) return;
    clearTimeout(this.#timer);
    const [look, started] = [++this.#looks, performance.now()];
    const [value, error] = await this.#load().then(
      (value) => [value, null],
      (error) => [null, error],
    );
    if (look !== this.#looks) return error; // a later look knows better
    this.latest = value ?? this.latest;
    for (const listener of this.#listeners) listener(value, error);
    if (error?.code === "unauthorized")
      clearTimeout(this.#timer); // the user would give no key
    else this.#schedule(error ? 0 : REST * (performance.now() - started));
    return error;
  }

  #schedule(least) {
    clearTimeout(this.#timer);
    const pause = Math.max(least, this.hurried ? HURRIED_MS : USUAL_MS);
    this.#timer = setTimeout(() => document.hidden || this.look(), pause);
  }
}
