// The key or token: asked for when the server wants one, and kept for the life of the tab.

import { go } from "./place.js";
import { kept } from "./storage.js";

const dialog = document.querySelector("dialog");
const forget = document.querySelector("#forget-key");
const dropped = document.querySelector("#key-dropped");
let asking = null;

export const currentKey = () => kept.get("key");

export const isToken = (key) => /^eyJ[\w-]+\.[\w-]+\.[\w-]+$/.test(key ?? "");

/** Only for a key that the server has taken, so that a slip never replaces a good one. */
export function keepKey(key) {
  kept.set("key", key);
  [forget.hidden, dropped.hidden] = [false, true];
}

/** For a server that turns out to have none. */
export function dropKey() {
  kept.remove("key");
  [forget.hidden, dropped.hidden] = [true, false];
  go(); // what is shown may be only the token's share
}

/** Resolves to what was typed, or to null. Requests that are refused together share one question. */
export function askForKey(reason) {
  asking ??= new Promise((resolve) => {
    const form = dialog.querySelector("form");
    dialog.querySelector("#key-reason").textContent = reason;
    dialog.returnValue = "";
    dialog.onclose = () => {
      resolve(dialog.returnValue === "use" ? form.elements.key.value.trim() : null);
      form.reset();
      asking = null;
    };
    dialog.showModal();
  });
  return asking;
}

forget.hidden = !currentKey();
forget.onclick = () => {
  kept.clear();
  location.reload();
};
