/* One site's card: its status, the way there, its reserves and its attributes. */

function fillCard(app, card, site) {
  const { survey, route, marks } = app;
  const stop = route.stopOf.get(site);
  const status = marks.of(site).status;
  const place = L.latLng(site.start || site.at).wrap();

  function siteButton(parent, other, text) {
    const made = button(parent, text || other.id, () => app.goTo(other));
    return coloured(made, survey.symbols[other.role].colour);
  }

  function addSiteButtons(heading, others) {
    if (!others.length) return;
    const row = element("div", card, heading, "actions");
    for (const other of others) siteButton(row, other);
  }

  function addStatuses() {
    const row = element("div", card, "", "statuses");
    for (const [word, colour] of Object.entries(survey.statusColours)) {
      const isOn = word === status.replace(/^target-/, "");
      const choose = () => marks.setStatus(site, isOn ? "" : word, app.freshFix());
      coloured(toggle(row, word[0].toUpperCase() + word.slice(1), isOn, choose), colour);
    }
  }

  /* Which of the stop's sites the crew should be at, if it is not this one. */
  function addAdvice() {
    const { current, sites, head } = stop;
    const say = (text) => element("div", card, text, "advice");
    const queue = survey.queues.find((areas) => areas.includes(head.area));
    if (queue && !stop.isWanted) {
      const before = queue[queue.indexOf(head.area) - 1];
      if (before && !stop.isBegun) say("Use this site only if every site of the area " + before + " is inaccessible.");
      else say("This area is not in use. Go on to the next site.");
    } else if (!current) {
      say(sites.length > 1 ? "No reserve is left. Go on to the next site." : "It has no reserve. Go on to the next site.");
    } else if (sites.indexOf(current) < sites.indexOf(site)) {
      const held = marks.of(current).status;
      say("Do not use this reserve: " + current.id + (held ? " is " + held + "." : " is not marked inaccessible."));
    } else if (current !== site && stop.isOpen) {
      siteButton(say(""), current, "Go to the reserve " + current.id).className = "main";
    } else if (status === "non-target") {
      say("A non-target site is not replaced.");
    } else if (survey.days.length && !stop.day && route.isDue(stop)) {
      say("This site is in no day of the schedule, but it is part of the sample. Visit it, or mark it inaccessible.");
    }
  }

  function addPlace() {
    const target = place.lat.toFixed(6) + "," + place.lng.toFixed(6);
    const actions = element("div", card, "", "actions");
    navigateLink(actions, site.start ? "Navigate to start" : "Navigate", place);
    element("a", actions, "GPS app").href = "geo:" + target + "?q=" + target;
    if (!site.start) element("p", card, target.replace(",", ", "), "coordinates");
  }

  function addOrder() {
    if (site.role === "extra") element("p", card, "Extra site: use these only in their order");
    if (site.role === "legacy") element("p", card, "Legacy site");
    if (site.turn) element("p", card, "Reserve: use it only if the site is inaccessible");
    if (!site.order || !survey.order) return;
    const panel = site.panel ? ", panel " + site.panel : ", in every panel";
    element("p", card, "#" + site.order + " in the draw order" + (survey.order === "panels" ? panel : ""), "order");
  }

  function addNotes() {
    const notes = element("textarea", card);
    notes.placeholder = "Notes";
    notes.setAttribute("aria-label", "Notes");
    notes.rows = 3;
    notes.value = marks.of(site).notes || "";
    const grow = () => (notes.style.height = Math.max(notes.scrollHeight + 2, notes.offsetHeight) + "px");
    requestAnimationFrame(grow);
    notes.oninput = () => {
      grow();
      marks.update(site, { notes: notes.value });
      app.events.fire("notes");
    };
  }

  function addTable(rows, className) {
    const table = element("table", card, "", className);
    for (const [name, value] of rows) {
      const row = element("tr", table);
      element("th", row, name);
      element("td", row, value, /^[-+\d.,°\s]+(m²?)?$/.test(value) ? "number" : "");
    }
  }

  const head = element("header", card);
  element("h3", head, site.id);
  if (stop.visit) element("span", head, (stop.day ? stop.day.name + ", stop " : "Stop ") + stop.visit, "stop");
  element("p", card, "", "way");
  addStatuses();
  addAdvice();
  addPlace();
  addOrder();
  if (marks.of(site).time) element("p", card, "Marked " + new Date(marks.of(site).time).toLocaleString());
  addTable(site.facts, "facts");
  addSiteButtons("Replaces", site === stop.head ? [] : [stop.head]);
  addSiteButtons("Reserves", site === stop.head ? stop.sites.slice(1) : []);
  addSiteButtons("Also here", survey.sites.filter((other) => other !== site && place.distanceTo(other.start || other.at) < 1));
  addNotes();
  addTable(survey.columns.map((name, column) => [name, site.values[column]]), "attributes");
}
