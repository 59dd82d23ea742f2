/* The legend: choosing a panel, and switching layers and base maps. */

function addLegend(app) {
  const { map, survey } = app;
  const box = element("details", null, "", "field-panel");
  box.open = app.isWide();
  element("summary", box, survey.title || "Legend and layers");

  function addMenu(label, onChoice) {
    const menu = element("select", box);
    menu.setAttribute("aria-label", label);
    menu.onchange = () => onChoice(menu.selectedIndex, menu);
    return menu;
  }

  function fill(menu, options) {
    menu.replaceChildren();
    for (const text of options) element("option", menu, text);
  }

  function addPanels() {
    const numbers = [0, ...app.panels];
    const menu = addMenu("Panel", (index) => app.choosePanel(numbers[index]));
    fill(menu, numbers.map((number) => (number ? "Panel " + number : "All panels")));
    app.events.on("change", () => (menu.selectedIndex = numbers.indexOf(app.panel)));
  }

  function addSwitch({ name, layer, key }) {
    const row = element("label", box);
    const tick = element("input", row);
    tick.type = "checkbox";
    tick.checked = map.hasLayer(layer);
    tick.onchange = () => (tick.checked ? layer.addTo(map) : layer.remove());
    element("span", row, "", "field-key").appendChild(key);
    const text = element("span", row);
    app.events.on("change", () => (text.textContent = typeof name === "function" ? name() : name));
  }

  function addBasemaps() {
    // OpenStreetMap refuses its tiles to a page that has no web address, so another map stands in.
    const isOnline = /^https?:/.test(document.baseURI);
    const basemaps = survey.basemaps.filter((basemap) => isOnline || basemap.fromDisk === basemap.name);
    const tiles = basemaps.map((basemap) =>
      L.tileLayer(basemap.url, basemap.options)
        .on("tileerror", () => app.tell("The base map did not load. Everything else works without a network.")));
    const show = (index) => tiles.forEach((layer, i) => (i === index - 1 ? layer.addTo(map) : layer.remove()));
    const menu = addMenu("Base map", show);
    fill(menu, ["No base map", ...basemaps.map((basemap) => basemap.name)]);
    // Maps with terms come last, under a heading that states them.
    let group = null;
    basemaps.forEach((basemap, i) => {
      if (!basemap.terms) return;
      const option = menu.options[i + 1];
      group = group || menu.insertBefore(element("optgroup"), option);
      group.label = basemap.terms;
      group.appendChild(option);
    });
    const chosen = survey.basemaps.find((basemap) => basemap.shown);
    menu.selectedIndex = 1 + basemaps.findIndex((basemap) => basemap.name === (isOnline ? chosen?.name : chosen?.fromDisk));
    show(menu.selectedIndex);
  }

  if (app.panels.length > 1) addPanels();
  app.legend.forEach(addSwitch);
  addBasemaps();
  addControl(map, "topright", box);
  // A small screen has room for the legend or a card, and not for both.
  box.ontoggle = () => box.open && !app.isWide() && app.open(null);
  app.events.on("change", () => (app.opened || app.isListOpen) && !app.isWide() && (box.open = false));
}
