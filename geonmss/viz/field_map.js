/* Draws a survey on a Leaflet map. The user's text only ever reaches the page as textContent. */
function drawFieldMap(map, survey) {
  "use strict";
  const ROLES = survey.symbols;
  const NOTES = {
    legacy: "Legacy site",
    extra: "Extra site: use these only in their order",
    reserve: "Reserve: use it only if the site is inaccessible",
  };
  const MOST_PINS = 400;
  const WIDE = 700;
  const sites = survey.sites;
  const shapes = L.canvas({ tolerance: 10, padding: 0.3 });
  const legend = [];
  const hasPanels = sites.some((site) => site.panel);
  let here = null;
  let chosenPanel = 0;

  function element(tag, parent, text, className) {
    const made = document.createElement(tag);
    if (text) made.textContent = text;
    if (className) made.className = className;
    if (parent) parent.appendChild(made);
    return made;
  }

  function coloured(made, role) {
    made.style.setProperty("--role", ROLES[role].colour);
    return made;
  }

  function addControl(position, content) {
    const control = L.control({ position: position });
    control.onAdd = () => content;
    L.DomEvent.disableClickPropagation(content).disableScrollPropagation(content);
    // Leaflet would take two quick taps on a control for a double tap on the map, and zoom.
    L.DomEvent.on(content, "click", L.DomEvent.stopPropagation);
    control.addTo(map);
  }

  /* Popups */

  function wayTo(site) {
    const metres = here.distanceTo(site.at);
    const east = ((site.at[1] - here.lng + 540) % 360) - 180;
    const angle = Math.atan2(east * Math.cos((here.lat * Math.PI) / 180), site.at[0] - here.lat);
    const compass = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"][(Math.round((angle * 4) / Math.PI) + 8) % 8];
    const distance = metres < 1000 ? Math.round(metres) + " m" : (metres / 1000).toFixed(1) + " km";
    return distance + " " + compass + " of you";
  }

  function addSiteButtons(parent, heading, others) {
    if (!others.length) return;
    const row = element("div", parent, heading, "actions");
    for (const other of others) coloured(element("button", row, other.id), other.role).onclick = () => goTo(other);
  }

  function describe(site) {
    const box = element("div", null, "", "field-popup");
    const place = L.latLng(site.at).wrap();
    const target = place.lat.toFixed(6) + "," + place.lng.toFixed(6);
    element("h3", box, site.id);
    if (NOTES[site.role]) element("p", box, NOTES[site.role]);
    if (site.order) {
      const panel = site.panel ? ", panel " + site.panel : ", in every panel";
      element("p", box, "#" + site.order + " in the order" + (hasPanels ? panel : ""), "order");
    }
    element("p", box, target.replace(",", ", "), "coordinates");
    way = element("p", box, here ? wayTo(site) : "", "way");

    const actions = element("div", box, "", "actions");
    const navigate = element("a", actions, "Navigate", "navigate");
    navigate.href = "https://www.google.com/maps/dir/?api=1&destination=" + target;
    navigate.target = "_blank";
    navigate.rel = "noopener";
    element("a", actions, "GPS app").href = "geo:" + target + "?q=" + target;

    addSiteButtons(box, "Replaces", sites.filter((other) => other.id === site.replaces));
    addSiteButtons(box, "Reserves", sites.filter((other) => other.replaces === site.id));
    addSiteButtons(box, "Also here", sites.filter((other) => other !== site && place.distanceTo(other.at) < 1));
    const table = element("table", box);
    survey.columns.forEach((name, column) => {
      const row = element("tr", table);
      element("th", row, name);
      element("td", row, site.values[column]);
    });
    return box;
  }

  const tether = L.polyline([], {
    renderer: shapes, interactive: false, color: ROLES.reserve.colour, weight: 2, dashArray: "4 5",
  });
  let opened = null;
  let popup = null;
  let way = null;

  function openSite(site) {
    const size = map.getSize();
    const width = Math.min(280, size.x - 110);
    popup = L.popup({
      minWidth: width, maxWidth: width, maxHeight: Math.max(140, size.y * 0.55),
      offset: [0, -4], autoPanPaddingTopLeft: [58, 62],
    }).setLatLng(site.at).setContent(describe(site)).openOn(map);
    opened = site;
    const linked = sites.filter((other) => other.replaces === site.id || other.id === site.replaces);
    tether.setLatLngs(linked.map((other) => [site.at, other.at])).addTo(map);
  }

  function goTo(site) {
    map.addLayer(roleLayers[site.role]);
    if (!inPanel(site)) showPanel(0);
    const nearest = sites.reduce((least, other) => {
      const metres = L.latLng(site.at).distanceTo(other.at);
      return metres > 0 ? Math.min(least, metres) : least;
    }, 20000);
    const zoom = map.getBoundsZoom(L.latLng(site.at).toBounds(6 * nearest));
    map.setView(site.at, Math.max(map.getZoom(), Math.min(zoom, 18)), { animate: false });
    openSite(site);
  }

  map.on("popupclose", () => {
    opened = null;
    tether.remove();
  });

  /* Show the crew and the open site together, with room above the site for its popup. */
  function keepInView() {
    const box = popup.getElement();
    const size = map.getSize();
    const side = Math.min(box.offsetWidth / 2 + 10, size.x / 2 - 30);
    const top = Math.min(box.offsetHeight + 85, size.y - 100);
    map.fitBounds([here, opened.at], {
      paddingTopLeft: [side, top], paddingBottomRight: [side, 50], maxZoom: 17, animate: false,
    });
    popup.update();
  }

  /* Areas and units */

  function addBackground(picture) {
    // Over the base maps, and under the units.
    const layer = L.imageOverlay(picture.url, picture.bounds, { pane: "tilePane", zIndex: 3 }).addTo(map);
    const key = element("span", null, "", "key-shape");
    key.style.background = "linear-gradient(45deg, #667, #ddd)";
    legend.push({ name: picture.name, layer: layer, key: key });
  }

  function addArea(area) {
    const style = { ...area.style, renderer: shapes, interactive: false };
    const layer = L.geoJSON(area.features, {
      ...style,
      style: (feature) => (feature.properties.colour ? { color: feature.properties.colour } : {}),
      pointToLayer: (_, at) => L.circleMarker(at, { ...style, radius: 3 }),
    });
    const key = element("span", null, "", "key-shape");
    key.style.border = "2px " + (style.dashArray ? "dashed " : "solid ") + style.color;
    if (style.fill) key.style.background = style.color + "33";
    legend.push({ name: area.name, layer: layer, key: key });
    if (area.shown) layer.addTo(map);
  }

  /* Painted tile by tile: tens of thousands of Leaflet markers would stall a phone. */
  function addUnits(units) {
    const world = units.lat.map((lat, i) => map.project([lat, units.lon[i]], 0));
    const layer = L.gridLayer({ zIndex: 5, maxZoom: 22, noWrap: true });
    layer.createTile = (at) => {
      const tile = element("canvas");
      const sharpness = Math.min(2, window.devicePixelRatio || 1);
      tile.width = tile.height = 256 * sharpness;
      const pen = tile.getContext("2d");
      const scale = 2 ** at.z;
      const radius = world.length > 3000 ? 1 : 2;
      pen.scale(sharpness, sharpness);
      world.forEach((point, i) => {
        const x = point.x * scale - 256 * at.x;
        const y = point.y * scale - 256 * at.y;
        if (x < -radius || y < -radius || x > 256 + radius || y > 256 + radius) return;
        pen.fillStyle = units.palette[units.colour[i]];
        pen.beginPath();
        pen.arc(x, y, radius, 0, 2 * Math.PI);
        pen.fill();
      });
      return tile;
    };
    legend.push({ name: units.name, layer: layer, key: element("span", null, "", "key-shape key-units") });
    if (units.shown) layer.addTo(map);
  }

  /* Sites: every site is a dot, and gets its numbered pin wherever there is room. */

  const roleLayers = {};
  const dots = new Map();
  const pins = new Map();
  const inPanel = (site) => !chosenPanel || !site.panel || site.panel === chosenPanel;
  const orderOf = (site) =>
    (site.order && site.role !== "reserve" ? "#" + site.order + (site.panel ? " P" + site.panel : "") : "");
  let panelMenu;

  function addSites(role) {
    const look = ROLES[role];
    const own = sites.filter((site) => site.role === role);
    if (!own.length) return;
    for (const site of own) {
      dots.set(site, L.circleMarker(site.at, {
        renderer: shapes, radius: look.hollow ? 3.5 : 5, weight: 1.5, fillOpacity: 1, bubblingMouseEvents: false,
        color: look.hollow ? look.colour : "#fff", fillColor: look.hollow ? "#fff" : look.colour,
      }).on("click", (tap) => openSite(nearestShown(tap))));
    }
    roleLayers[role] = L.layerGroup(own.map((site) => dots.get(site)))
      .addTo(map).on("add remove", () => setTimeout(placePins));
    const key = coloured(element("span", null, look.name[0], "key-pin pin-" + role), role);
    legend.unshift({ name: look.name + " (" + own.length + ")", layer: roleLayers[role], key: key });
  }

  function showPanel(number) {
    chosenPanel = number;
    if (!number) panelMenu.selectedIndex = 0;
    for (const [site, dot] of dots) roleLayers[site.role][inPanel(site) ? "addLayer" : "removeLayer"](dot);
    placePins();
  }

  function nearestShown(tap) {
    const finger = map.mouseEventToContainerPoint(tap.originalEvent);
    const gap = (site) => map.latLngToContainerPoint(site.at).distanceTo(finger);
    return shownSites().reduce((best, site) => (gap(site) < gap(best) ? site : best));
  }

  function shownSites() {
    return sites.filter((site) => inPanel(site) && map.hasLayer(roleLayers[site.role]));
  }

  function makePin(site) {
    const label = coloured(element("span", null, site.id), site.role);
    if (orderOf(site)) label.dataset.order = orderOf(site);
    const icon = L.divIcon({ className: "site-pin pin-" + site.role, html: label, iconSize: [34, 26] });
    return L.marker(site.at, { icon: icon, title: site.id, zIndexOffset: site.role === "reserve" ? 0 : 1000 })
      .on("click keypress", () => openSite(site));
  }

  function placePins() {
    const view = map.getBounds().pad(0.1);
    const inView = shownSites().filter((site) => view.contains(site.at));
    const mainSites = inView.filter((site) => site.role !== "reserve");
    const taken = [];
    const wanted = new Set();
    for (const site of mainSites.length > MOST_PINS ? [] : mainSites.concat(inView)) {
      const [letter, height] = site.role === "reserve" ? [6.5, 18] : [8, 22];
      const half = L.point(site.id.length * letter + orderOf(site).length * 6.5 + 12, height).divideBy(2);
      const centre = map.latLngToContainerPoint(site.at);
      const box = L.bounds(centre.subtract(half), centre.add(half));
      if (taken.some((other) => other.overlaps(box))) continue;
      taken.push(box);
      wanted.add(site);
    }
    for (const [site, pin] of pins) {
      if (wanted.has(site)) continue;
      pin.remove();
      pins.delete(site);
    }
    for (const site of wanted) if (!pins.has(site)) pins.set(site, makePin(site).addTo(map));
  }

  /* Controls */

  function addMenu(parent, label, options, onChoice) {
    const menu = element("select", parent);
    menu.setAttribute("aria-label", label);
    for (const text of options) element("option", menu, text);
    menu.onchange = () => onChoice(menu.selectedIndex, menu);
    return menu;
  }

  function addPanel() {
    const panel = element("details", null, "", "field-panel");
    panel.open = map.getSize().x >= WIDE;
    element("summary", panel, survey.title || "Legend and layers");
    addMenu(panel, "Go to a site", ["Go to a site"].concat(sites.map((site) => site.id)), (index, menu) => {
      menu.selectedIndex = 0;
      if (map.getSize().x < WIDE) panel.open = false;
      if (index > 0) goTo(sites[index - 1]);
    });
    if (hasPanels) {
      const numbers = [...new Set([0, ...sites.map((site) => site.panel)])].sort((a, b) => a - b);
      const options = numbers.map((number) => (number ? "Panel " + number : "All panels"));
      panelMenu = addMenu(panel, "Panel", options, (index) => showPanel(numbers[index]));
    }
    for (const entry of legend) {
      const row = element("label", panel);
      const tick = element("input", row);
      tick.type = "checkbox";
      tick.checked = map.hasLayer(entry.layer);
      tick.onchange = () => (tick.checked ? entry.layer.addTo(map) : entry.layer.remove());
      entry.layer.on("add remove", (event) => (tick.checked = event.type === "add"));
      element("span", row, "", "field-key").appendChild(entry.key);
      element("span", row, entry.name);
    }

    const tiles = survey.basemaps.map((basemap) =>
      L.tileLayer(basemap.url, basemap.options)
        .on("tileerror", () => tell("The base map did not load. Everything else works without a network.")));
    const showBasemap = (index) => tiles.forEach((layer, i) => (i === index - 1 ? layer.addTo(map) : layer.remove()));
    const names = ["No base map"].concat(survey.basemaps.map((basemap) => basemap.name));
    const chosen = 1 + survey.basemaps.findIndex((basemap) => basemap.shown);
    const menu = addMenu(panel, "Base map", names, showBasemap);
    // Maps with terms come last, under a heading that states them.
    let group = null;
    survey.basemaps.forEach((basemap, i) => {
      if (!basemap.terms) return;
      const option = menu.options[i + 1];
      group = group || menu.insertBefore(element("optgroup"), option);
      group.label = basemap.terms;
      group.appendChild(option);
    });
    menu.selectedIndex = chosen;
    showBasemap(chosen);
    addControl("topright", panel);
    map.on("popupopen", () => (panel.open = panel.open && map.getSize().x >= WIDE));
  }

  const notice = element("div", null, "", "field-notice");
  let noticeTimer;

  function tell(text) {
    notice.textContent = text;
    clearTimeout(noticeTimer);
    noticeTimer = setTimeout(() => (notice.textContent = ""), 8000);
  }

  function addLocator() {
    const bar = element("div", null, "", "leaflet-bar");
    const button = element("a", bar, "", "locate");
    const halo = L.circle([0, 0], { renderer: shapes, interactive: false, radius: 1, weight: 1, color: "#0a6cff" });
    const dot = L.marker([0, 0], { icon: L.divIcon({ className: "you-are-here", iconSize: [18, 18] }), interactive: false, zIndexOffset: 2000 });
    const me = L.layerGroup([halo, dot]);
    button.href = "#";
    button.title = "Where am I?";
    button.setAttribute("role", "button");
    button.innerHTML =
      '<svg viewBox="0 0 24 24"><circle cx="12" cy="12" r="7"/><circle cx="12" cy="12" r="2"/>' +
      '<path d="M12 1v4M12 19v4M1 12h4M19 12h4"/></svg>';

    function follow(on) {
      button.setAttribute("aria-pressed", on);
      here = null;
      if (on) map.locate({ watch: true, enableHighAccuracy: true, timeout: 60000 });
      else map.stopLocate().removeLayer(me);
    }

    button.onclick = (event) => {
      event.preventDefault();
      follow(button.getAttribute("aria-pressed") !== "true");
    };
    map.on("locationfound", (fix) => {
      const first = here === null;
      // The survey may be drawn beyond 180 degrees; show the crew on the same copy of the world.
      here = L.latLng(fix.latlng.lat, fix.latlng.lng + 360 * Math.round((sites[0].at[1] - fix.latlng.lng) / 360));
      halo.setLatLng(here).setRadius(fix.accuracy);
      dot.setLatLng(here);
      me.addTo(map);
      if (opened) way.textContent = wayTo(opened);
      if (!first) return;
      if (opened) {
        keepInView();
        return tell(opened.id + ": " + wayTo(opened));
      }
      const nearest = shownSites().filter((site) => site.role !== "reserve")
        .sort((a, b) => here.distanceTo(a.at) - here.distanceTo(b.at))[0];
      map.fitBounds([here, nearest ? nearest.at : here], { padding: [70, 70], maxZoom: 17 });
      if (nearest) tell("Nearest: " + nearest.id + ", " + wayTo(nearest));
    });
    map.on("locationerror", (error) => {
      // A lost signal comes back by itself; a refusal does not.
      if (error.code > 1) return tell("No position yet. Still trying.");
      follow(false);
      tell("This browser does not give the page your position. Allow location, or use Navigate in a site's popup.");
    });
    addControl("topleft", bar);
  }

  map.getContainer().classList.add("field-map");
  // On a wide screen the legend starts open, and must not hide a site.
  const legendRoom = map.invalidateSize().getSize().x >= WIDE ? 260 : 0;
  map.fitBounds(survey.bounds, {
    paddingTopLeft: [24, 24], paddingBottomRight: [24 + legendRoom, 24], maxZoom: 17, animate: false,
  });
  if (survey.title) document.title = survey.title;
  map.getContainer().style.setProperty("--base", ROLES.base.colour);
  if (survey.background) addBackground(survey.background);
  survey.areas.forEach(addArea);
  if (survey.units) addUnits(survey.units);
  Object.keys(ROLES).reverse().forEach(addSites);
  addPanel();
  addLocator();
  addControl("bottomright", notice);
  map.on("moveend", placePins);
  placePins();
}
