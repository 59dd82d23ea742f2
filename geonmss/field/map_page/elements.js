/* Small parts of the page. The user's text only ever reaches it as textContent. */

function element(tag, parent, text, className) {
  const made = document.createElement(tag);
  if (text) made.textContent = text;
  if (className) made.className = className;
  if (parent) parent.appendChild(made);
  return made;
}

function button(parent, text, onClick, className) {
  const made = element("button", parent, text, className);
  made.type = "button";
  made.onclick = onClick;
  return made;
}

function toggle(parent, text, isOn, onClick) {
  const made = button(parent, text, onClick);
  made.setAttribute("aria-pressed", isOn);
  return made;
}

function coloured(made, colour) {
  made.style.setProperty("--role", colour);
  return made;
}

/* Keep taps and scrolling on a control from moving the map under it. */
function shielded(content) {
  L.DomEvent.disableClickPropagation(content).disableScrollPropagation(content);
  // Leaflet would take two quick taps on a control for a double tap on the map, and zoom.
  L.DomEvent.on(content, "click", L.DomEvent.stopPropagation);
  return content;
}

function addControl(map, position, content) {
  const control = L.control({ position: position });
  control.onAdd = () => shielded(content);
  control.addTo(map);
}

function counted(number, noun) {
  return number + " " + noun + (number === 1 ? "" : "s");
}

/* A distance that never breaks between its number and its unit. */
function distanceText(metres) {
  return metres < 999.5 ? Math.round(metres) + "\u00a0m" : (metres / 1000).toFixed(1) + "\u00a0km";
}

function durationText(minutes) {
  const whole = Math.round(minutes);
  return (whole >= 60 ? Math.floor(whole / 60) + "\u00a0h\u00a0" : "") + (whole % 60) + "\u00a0min";
}

function navigateLink(parent, text, at) {
  const place = L.latLng(at).wrap();
  const link = element("a", parent, text, "navigate");
  link.href = "https://www.google.com/maps/dir/?api=1&destination=" + place.lat.toFixed(6) + "," + place.lng.toFixed(6);
  link.target = "_blank";
  link.rel = "noopener";
}

/* A small text on the map, which takes no taps. */
function mapLabel(at, text, className) {
  const icon = L.divIcon({ className: "map-label " + className, html: element("span", null, text), iconSize: [0, 0] });
  return L.marker(at, { icon: icon, interactive: false, keyboard: false });
}

/* A tap redraws the dock, so the second of a double tap would press whatever has taken its place. */
function ignoreSecondTaps(container) {
  const QUICK_MS = 600, NEAR_PIXELS = 32;
  let last = null;
  container.addEventListener("click", (event) => {
    const control = event.target.closest(".field-dock button, .field-dock a");
    const tap = { time: event.timeStamp, text: control?.textContent, at: event.detail ? L.point(event.clientX, event.clientY) : null };
    const isQuick = control && last && tap.time - last.time < QUICK_MS;
    if (isQuick && (tap.text === last.text || (tap.at && last.at && tap.at.distanceTo(last.at) < NEAR_PIXELS))) {
      event.preventDefault();
      event.stopPropagation();
    } else last = tap;
  }, true);
}

const byName = new Intl.Collator("en", { numeric: true }).compare;

function grouped(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    if (!groups.has(keyOf(item))) groups.set(keyOf(item), []);
    groups.get(keyOf(item)).push(item);
  }
  return groups;
}
