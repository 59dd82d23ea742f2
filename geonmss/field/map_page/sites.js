/* The sites on the map. Each is a dot; labels and reserves come as there is room for them. */

function addSites(app) {
  const { map, survey, route, marks, legend } = app;
  // The square pixels of ground that each mark needs before its kind is shown.
  const ROOM = { pin: 12000, name: 2200, reserve: 2200, reserveName: 6000 };
  // A plot or a line shows its parts once it reaches this many pixels from its site.
  const LARGE_PIXELS = 24;
  const drawn = { renderer: L.canvas({ tolerance: 10, padding: 0.3, pane: "sites" }), interactive: false };
  const switches = {};
  const dots = new Map();
  const pins = new Map();
  const parts = L.layerGroup().addTo(map);
  let tappedShape = null;
  map.createPane("sites").style.zIndex = 450;

  const isReserve = (site) => site.role === "reserve";
  const stopOf = (site) => route.stopOf.get(site);
  const isDue = (site) => route.isDue(stopOf(site)) && stopOf(site).current === site;
  const colourOf = (site) => statusColour(survey, marks.of(site).status) || survey.symbols[site.role].colour;
  // A site that is due and has no day is never pushed into the background.
  const isToday = (site) => !app.day || stopOf(site).day === app.day || (!stopOf(site).day && isDue(site));
  const edgeOf = (site) => L.latLng(site.at).toBounds(2 * site.reach).getNorth();
  const pixelsOf = (site) => site.reach && map.project(site.at).y - map.project([edgeOf(site), site.at[1]]).y;
  const isLarge = (site) => pixelsOf(site) > LARGE_PIXELS;

  /* The plots and shapes that belong to sites */

  const tether = L.polyline([], { ...drawn, color: survey.symbols.reserve.colour, weight: 2, dashArray: "4 5" }).addTo(map);
  const outlines = survey.siteShapes.map((kind) => {
    const group = L.layerGroup().addTo(map);
    const style = { color: survey.symbols.base.colour, fill: true };
    legend.unshift({ name: kind.name, layer: group, key: shapeKey(style) });
    const shapes = kind.features.map((feature) => {
      const site = survey.sites[feature.properties.site];
      const layer = L.geoJSON(feature, { ...drawn, interactive: true, weight: 3, fillOpacity: 0.15, smoothFactor: 0.3 });
      return { site, layer: layer.on("click", () => (tappedShape = site)) };
    });
    return { group: group, shapes: shapes };
  });

  function drawParts(sites) {
    parts.clearLayers();
    for (const site of sites.filter((site) => site === app.opened || isLarge(site))) {
      if (site.start) parts.addLayer(mapLabel(site.start, site === app.opened ? "Start" : "", "is-start"));
      if (isLarge(site)) for (const { at, number } of site.subplots) parts.addLayer(mapLabel(at, String(number), "is-subplot"));
    }
  }

  /* Dots and labels */

  for (const [role, look] of Object.entries(survey.symbols).reverse()) {
    if (!survey.sites.some((site) => site.role === role)) continue;
    switches[role] = L.layerGroup().addTo(map).on("add remove", () => setTimeout(draw));
    const count = () => survey.sites.filter((site) => site.role === role && app.inPanel(site)).length;
    const key = coloured(element("span", null, look.name[0], "key-pin pin-" + role), look.colour);
    legend.unshift({ name: () => look.name + " (" + count() + ")", layer: switches[role], key: key });
  }

  function dotStyle(site, radius) {
    const isHollow = isReserve(site) && !isDue(site) && !marks.of(site).status;
    const colour = colourOf(site);
    const opacity = isToday(site) ? 1 : 0.45;
    return {
      ...drawn, radius: isHollow || !isToday(site) ? 3.5 : radius, weight: isHollow ? 1.5 : 1, opacity, fillOpacity: opacity,
      color: isHollow ? colour : "#fff", fillColor: isHollow ? "#fff" : colour,
    };
  }

  /* A pin makes way for a shape that it would hide. */
  const isRaised = (site) => pixelsOf(site) > 6 && (!isLarge(site) || site.subplots.length > 0);
  const pinPlace = (site) => (isRaised(site) ? [edgeOf(site), site.at[1]] : site.at);

  function makePin(site, state) {
    const label = coloured(element("span", null, site.id), colourOf(site));
    if (numberOf(site) && !state.includes("is-name")) label.dataset.number = numberOf(site);
    const icon = L.divIcon({ className: "site-pin pin-" + site.role + " " + state, html: label, iconSize: [34, 26] });
    return L.marker(state.includes("is-name") ? site.at : pinPlace(site), { icon: icon, title: site.id, zIndexOffset: isReserve(site) ? 0 : 1000 })
      .on("click keypress", () => app.open(site));
  }

  function numberOf(site) {
    const { status } = marks.of(site);
    if (status) return { sampled: "✓", "non-target": "–" }[status] || "✕";
    if (survey.days.length && !stopOf(site).day && isDue(site)) return "!";
    return isReserve(site) && !isDue(site) ? "" : app.numberOf(stopOf(site));
  }

  /* The part of the screen that the survey covers, in square pixels. */
  function groundInView() {
    const box = L.bounds(survey.bounds.map((corner) => map.latLngToContainerPoint(corner)));
    const size = map.getSize();
    const side = (axis) => Math.min(box.max[axis] + 60, size[axis]) - Math.max(box.min[axis] - 60, 0);
    return Math.max(0, side("x")) * Math.max(0, side("y"));
  }

  function draw() {
    const view = map.getBounds().pad(0.1);
    const next = route.next();
    const openedStop = app.opened ? stopOf(app.opened).sites : [];
    const first = [app.opened, next, ...openedStop].filter(Boolean);
    const wanted = survey.sites.filter((site) => app.inPanel(site) && map.hasLayer(switches[site.role]));
    const isMain = (site) => !isReserve(site) || isDue(site) || marks.of(site).status;
    const inView = wanted.filter((site) => view.contains(site.at));
    const main = inView.filter(isMain);
    const ground = groundInView();
    const hasRoom = (sites, kind) => sites.length * ROOM[kind] <= ground;
    const ifRoom = (sites, kind) => (hasRoom(sites, kind) ? sites : []);
    const radius = Math.max(2.5, Math.min(5.5, Math.sqrt(ground / (main.length || 1)) / 7));

    const shown = new Set([...ifRoom(inView, "reserve"), ...wanted.filter(isMain), ...first]);
    for (const { group, shapes } of outlines) {
      for (const { site, layer } of shapes) {
        if (shown.has(site)) group.addLayer(layer.setStyle({ color: colourOf(site), opacity: isToday(site) ? 1 : 0.45 }));
        else group.removeLayer(layer);
      }
    }
    for (const site of survey.sites) {
      if (shown.has(site) && !dots.has(site)) dots.set(site, L.circleMarker(site.at, drawn).addTo(map));
      if (shown.has(site)) dots.get(site).setStyle(dotStyle(site, radius));
      else dots.get(site)?.remove();
      if (!shown.has(site)) dots.delete(site);
    }
    const today = main.filter(isToday);
    const pinned = new Set([...first, ...ifRoom(today, app.day ? "name" : "pin")]);
    const named = [...ifRoom(today, "name"), ...ifRoom(main, "name"), ...ifRoom(inView.filter(isToday), "reserveName")];
    placePins(new Set([...pinned, ...named]), pinned, next, ifRoom(main, "name"));
    drawParts([...shown].filter((site) => site === app.opened || view.contains(site.at)));
    tether.setLatLngs(openedStop.slice(1).map((reserve) => [openedStop[0].at, reserve.at]));
  }

  /* Label each site whose label would not cover an earlier one: with a pin, or with its bare name. */
  function placePins(sites, pinned, next, dotted) {
    const pointOf = (place) => map.latLngToContainerPoint(place);
    const dotBoxes = dotted.map((site) => L.bounds(pointOf(site.at).subtract([4, 4]), pointOf(site.at).add([4, 4])));
    const taken = [];
    const states = new Map();
    const isFree = (box, others) => !others.some((other) => other.overlaps(box));
    for (const site of sites) {
      const [letter, height] = isReserve(site) ? [6.5, 18] : [8, 22];
      const half = L.point(site.id.length * letter + numberOf(site).length * 7 + 16, height).divideBy(2);
      const centre = pointOf(pinPlace(site)).subtract([0, isRaised(site) ? 15 : 0]);
      const pin = L.bounds(centre.subtract(half), centre.add(half));
      const beside = (side) => L.bounds(pointOf(site.at).add([6 * side, -5]), pointOf(site.at).add([(7 + 7.5 * site.id.length) * side, 5]));
      const side = [1, -1].find((side) => isFree(beside(side), taken) && isFree(beside(side), dotBoxes));
      if (pinned.has(site) && isFree(pin, taken)) {
        taken.push(pin);
        const classes = { "pin-next": site === next, "pin-open": site === app.opened, "is-raised": isRaised(site) };
        states.set(site, Object.keys(classes).filter((one) => classes[one]).join(" "));
      } else if (side) {
        taken.push(beside(side));
        states.set(site, side > 0 ? "is-name" : "is-name is-left");
      }
    }
    const lookOf = (site) => states.get(site) + numberOf(site) + pinPlace(site);
    for (const [site, { pin, look }] of pins) {
      if (states.has(site) && look === lookOf(site)) continue;
      pin.remove();
      pins.delete(site);
    }
    for (const [site, state] of states) {
      if (!pins.has(site)) pins.set(site, { pin: makePin(site, state).addTo(map), look: lookOf(site) });
    }
  }

  /* A finger is wider than a dot, so a tap opens the nearest one within reach. A miss closes nothing. */
  map.on("click", (tap) => {
    const gap = (site) => map.latLngToContainerPoint(site.at).distanceTo(tap.containerPoint);
    const nearest = [...dots.keys()].reduce((best, site) => (!best || gap(site) < gap(best) ? site : best), null);
    const site = nearest && gap(nearest) < 22 ? nearest : tappedShape;
    tappedShape = null;
    if (site && site !== app.opened) app.open(site);
  });
  map.on("moveend", draw);
  app.events.on("change", draw);
}

/* The office may know of a site that is target and inaccessible, which the page has no button for. */
function statusColour(survey, status) {
  return survey.statusColours[status.replace(/^target-/, "")];
}
