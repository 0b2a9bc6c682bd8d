// What is kept for the life of the tab. Servers under different prefixes of one site keep apart.

/** The server's address, with any prefix that a proxy gives it. */
export const SERVER = new URL(".", location.href).href.slice(0, -1);

const PREFIX = `orthoplex ${SERVER} `;

export const kept = {
  get: (name) => sessionStorage.getItem(PREFIX + name),
  set: (name, text) => sessionStorage.setItem(PREFIX + name, text),
  remove: (name) => sessionStorage.removeItem(PREFIX + name),
  clear() {
    for (const name of Object.keys(sessionStorage)) {
      if (name.startsWith(PREFIX)) sessionStorage.removeItem(name);
    }
  },
};
