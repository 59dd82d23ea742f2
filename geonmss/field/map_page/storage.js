/* The browser's storage for one survey. What it refuses to keep lasts until the page is closed. */

function openStorage(key, onChange) {
  const prefix = "geonmss:" + key + ":";
  const unstored = new Map();
  let values;

  function load() {
    values = new Map();
    try {
      for (const name of Object.keys(localStorage).filter((name) => name.startsWith(prefix))) {
        values.set(name.slice(prefix.length), JSON.parse(localStorage.getItem(name)));
      }
    } catch {
      // The first write fails too, and the page then says so.
    }
    for (const [name, value] of unstored) values.set(name, value);
  }

  function write(name, value) {
    values.set(name, value);
    unstored.set(name, value);
    try {
      // Earlier failures are tried again, in case there is room by now.
      for (const [waiting, held] of unstored) {
        localStorage.setItem(prefix + waiting, JSON.stringify(held));
        unstored.delete(waiting);
      }
    } catch {
      // It stays in `unstored`.
    }
  }

  load();
  window.addEventListener("storage", () => {
    load();
    onChange();
  });
  return {
    write,
    read: (name) => values.get(name),
    all: (start) => [...values].filter(([name]) => name.startsWith(start)).map(([, value]) => value),
    works: () => unstored.size === 0,
  };
}
