/* Draws a survey on a Leaflet map. `app` holds what the parts share, and tells them of changes. */

function drawFieldMap(map, survey) {
  const events = new L.Evented();
  const storage = openStorage(survey.key, changed);
  const visits = openVisits(survey, storage, () => {
    changed();
    app.chooseDay(rememberedDay());
  });
  const marks = openMarks(survey, storage, visits, changed);
  const panels = [...new Set(survey.sites.map((site) => site.panel))].filter(Boolean).sort((a, b) => a - b);
  const app = {
    map, survey, events, storage, visits, marks, panels,
    legend: [],
    groundRenderer: L.canvas({ padding: 0.3 }),
    opened: null,
    isListOpen: false,
    panel: rememberedPanel(),
    day: null,
    followsDrawOrder: survey.order === "panels" && visits.current().followsDrawOrder === true,
    inPanel: (site) => !app.panel || !site.panel || site.panel === app.panel,
    isWide: () => map.getSize().x >= 900 && map.getSize().y >= 480,
  };

  function changed() {
    app.route.update();
    events.fire("change");
  }

  /* A schedule numbers each day's stops from 1, so only the chosen day shows its numbers. */
  app.numberOf = (stop) => {
    if (app.followsDrawOrder) return "#" + stop.head.order;
    return stop.visit && (!stop.day || stop.day === app.day) ? String(stop.visit) : "";
  };

  /* The address holds the panel too, for a browser that stores nothing. */
  function rememberedPanel() {
    if (panels.length === 1) return panels[0];
    const inAddress = /^#panel=(\d+)$/.exec(location.hash);
    const panel = inAddress ? Number(inAddress[1]) : visits.current().chosenPanel;
    return panels.includes(panel) ? panel : 0;
  }

  /* A finished day stays until the next morning, for the way home. A new map may number its days anew. */
  function rememberedDay() {
    const { edition, number, crew, date } = visits.current().chosenDay || {};
    const day = edition === survey.edition ? survey.days[number] : undefined;
    if (edition === survey.edition && !day) return null;
    const isOpen = app.route.planned().some((stop) => stop.day === day && app.route.isDue(stop));
    const lastUsed = [date, new Date(visits.lastChange(visits.current())).toDateString()];
    if (day && app.inPanel(day) && (isOpen || lastUsed.includes(new Date().toDateString()))) return day;
    return app.route.firstOpenDay(day || { crew }) || day || app.route.firstOpenDay() || null;
  }

  function showDay() {
    const stops = app.route.today().map((stop) => (stop.current || stop.head).at);
    const bounds = app.day ? L.latLngBounds([...stops, ...app.day.bounds]) : survey.bounds;
    map.fitBounds(bounds, { ...app.padding(app.day ? 44 : 24), maxZoom: 17, animate: false });
  }

  app.chooseDay = (day) => {
    const chosenDay = { edition: survey.edition, number: survey.days.indexOf(day), crew: day?.crew, date: new Date().toDateString() };
    if (survey.days.length) visits.update({ chosenDay });
    [app.day, app.opened, app.isListOpen] = [day, null, false];
    changed();
    showDay();
  };

  app.choosePanel = (panel) => {
    app.panel = panel;
    visits.update({ chosenPanel: panel });
    try {
      history.replaceState(null, "", "#panel=" + panel);
    } catch {
      // A notebook's frame has no address of its own.
    }
    changed();
    if (app.day && !app.inPanel(app.day)) {
      app.chooseDay(app.route.firstOpenDay({ crew: app.day.crew }) || app.route.firstOpenDay() || null);
    }
  };

  app.follow = (isDrawOrder) => {
    visits.update({ followsDrawOrder: (app.followsDrawOrder = isDrawOrder) });
    changed();
  };

  app.showList = (isOpen) => {
    [app.opened, app.isListOpen] = [null, isOpen];
    changed();
  };

  app.open = (site) => {
    [app.opened, app.isListOpen] = [site, false];
    changed();
    if (site) map.panInside(site.at, { ...app.padding(), animate: false });
  };

  /* Open a site, and show it with its neighbours, or with the crew if their position is known. */
  app.goTo = (site) => {
    app.open(site);
    const nearest = survey.sites.reduce((least, other) => {
      const metres = L.latLng(site.at).distanceTo(other.at);
      return metres > 0 && app.inPanel(other) ? Math.min(least, metres) : least;
    }, 20000);
    const around = L.latLng(site.at).toBounds(site.reach ? 2.4 * site.reach : 4 * nearest);
    map.fitBounds(around, { ...app.padding(), maxZoom: site.reach ? 20 : 18, animate: false });
    events.fire("going");
  };

  const notice = element("div", null, "", "field-notice");
  let noticeTimer;
  app.tell = (text) => {
    notice.textContent = text;
    clearTimeout(noticeTimer);
    noticeTimer = setTimeout(() => (notice.textContent = ""), 8000);
  };

  if (survey.title) document.title = survey.title;
  map.getContainer().classList.add("field-map");
  map.getContainer().style.setProperty("--base", survey.symbols.base.colour);
  map.invalidateSize().fitBounds(survey.bounds, { maxZoom: 17, animate: false });
  app.route = planRoute(app);
  app.route.update();
  ignoreSecondTaps(map.getContainer());
  addGround(app);
  addPosition(app);
  addDock(app);
  addRoute(app);
  addSites(app);
  addSearch(app);
  addLegend(app);
  addControl(map, "bottomright", notice);
  app.chooseDay(rememberedDay());
}
