// Where the user is. All of a view's state is in the address, so it can be shared and gone back to.

import { html } from "./dom.js";
import { kept } from "./storage.js";

export const currentPlace = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

export function address(place) {
  return `#${new URLSearchParams(Object.entries(place).filter(([, value]) => value))}`;
}

/** Shows a place afresh, even if it is the current one. */
export function go(place = currentPlace()) {
  if (address(place) === address(currentPlace())) dispatchEvent(new HashChangeEvent("hashchange"));
  else location.hash = address(place);
}

/** Puts fields into the address without showing it afresh, if the user is still in that view. */
export function amend({ collection, view }, fields) {
  const now = currentPlace();
  const amended = { ...now, ...fields };
  if (now.collection !== collection || now.view !== view) return;
  if (address(amended) !== address(now)) history.replaceState(null, "", address(amended));
  remember(currentPlace());
}

const drafts = new Map(); // by place: what was typed into its form, and not yet sent

/** A form whose fields become part of the address, each through its function in `readers`. */
export function placeForm(place, children, readers = {}) {
  const here = address(Object.fromEntries(Object.entries({ ...place, using: null }).sort()));
  const oninput = ({ target }) =>
    drafts.set(here, { ...drafts.get(here), [target.name]: target.value });
  const onsubmit = (event) => {
    event.preventDefault();
    drafts.delete(here);
    const typed = [...new FormData(form)].map(([name, text]) => [
      name,
      (readers[name] ?? String)(text),
    ]);
    go({ ...place, ...Object.fromEntries(typed) });
  };
  const form = html("form", { class: "row", oninput, onsubmit }, children);
  for (const control of form.elements) {
    const draft = drafts.get(here)?.[control.name];
    if (draft !== undefined) control.value = draft;
  }
  return form;
}

/** A whole number from the address, where a field may have put it as `1e2`. */
export const wholeNumber = (text, usual, most) =>
  Math.max(1, Math.min(Math.trunc(Number(text)) || usual, most));

const item = ({ collection, view }) => `place:${collection}:${view}`;

export const remember = (place) => kept.set(item(place), JSON.stringify(place));

/** Where the user last was in that view of the collection, with the vector that is chosen now. */
export function lastPlace({ collection, using }, view) {
  const last = JSON.parse(kept.get(item({ collection, view })));
  return { ...last, collection, view, using };
}
