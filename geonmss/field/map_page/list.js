/* The list of the work: what is left, whether the crew may stop, and saving the marks. */

function fillList(app, list) {
  const { survey, route, marks, visits } = app;
  const [planned, today] = [route.planned(), route.today()];
  const left = planned.filter(route.isDue);
  const visit = visits.current();
  const hasMarks = visits.marksOf(visit).length > 0;
  const gaps = new Set(survey.order && planned.some((stop) => stop.isBegun) ? route.gaps() : []);

  function addSaving() {
    const row = element("div", list, "", "actions");
    const unsaved = marks.unsaved().length;
    button(row, "Save as CSV", () => marks.save(visit), "main").disabled = !hasMarks;
    if (unsaved) element("span", row, counted(unsaved, "change") + " not yet saved");
    else if (visit.file) element("p", list, "Check that your downloads have " + visit.file + ". If not, save again.", "saved");
    if (visits.others().some((other) => visits.marksOf(other).some((mark) => mark.isUnsaved))) {
      element("p", list, "Another visit has marks that are not saved. It is at the end of this list.");
    }
  }

  function addChoices() {
    if (app.panels.length > 1) {
      const row = element("div", list, "Panel", "actions");
      for (const panel of app.panels) toggle(row, String(panel), panel === app.panel, () => app.choosePanel(panel));
    }
    if (survey.order !== "panels") return;
    const row = element("div", list, "Follow", "actions");
    toggle(row, "Route", !app.followsDrawOrder, () => app.follow(false));
    toggle(row, "Draw order", app.followsDrawOrder, () => app.follow(true));
  }

  function addTravel({ base, km, minutes }) {
    element("p", list, "From " + base.name + " and back: " + distanceText(1000 * km) + ", " + durationText(minutes) + " of travel", "travel");
    navigateLink(element("div", list, "", "actions"), "Navigate to the base", base.at);
  }

  function stoppingAdvice() {
    if (route.hasEmptyStratum()) {
      return "A part of the survey has no site that was reached, and none left to try. Go on, and ask the office for more sites.";
    }
    if (!left.length || !planned.some((stop) => stop.isBegun) || survey.days.length) return "";
    if (!survey.order) return "Do not stop yet. The sites so far cover only a part of the area.";
    if (!gaps.size) return "You may stop now: the sites so far leave no gap in the draw order.";
    return "Before you stop, visit the " + counted(gaps.size, "site") + " marked ! below. The sites that count "
      + "must be the first ones in the draw order, and every stratum needs one.";
  }

  function addStops(heading, stops, className) {
    if (!stops.length) return;
    element("h4", list, heading + " (" + stops.length + ")");
    const rows = element("div", list, "", "stops " + className);
    for (const stop of stops) {
      const site = stop.isOpen ? stop.current : stop.sites.filter((one) => marks.of(one).status).pop();
      const row = button(rows, "", () => app.goTo(site));
      const order = survey.order && site.order ? "#" + site.order + (gaps.has(stop) ? " !" : "") : "";
      element("span", row, app.followsDrawOrder ? "" : app.numberOf(stop));
      element("b", row, site.id);
      element("span", row, marks.of(site).status || (stop.day && stop.day !== app.day ? stop.day.name : order));
    }
  }

  function addOtherVisits() {
    if (visits.others().length) element("h4", list, "Other visits on this phone");
    for (const other of visits.others()) {
      element("p", list, describeVisit(visits, other), "other-visit");
      const row = element("div", list, "", "actions");
      button(row, "Save its CSV", () => marks.save(other));
      if (visits.fits(other)) button(row, "Continue it", () => visits.resume(other));
    }
  }

  function startNew() {
    if (confirm("Start a new visit with an empty map? The marks so far stay at the end of this list.")) visits.startNew(false);
  }

  element("h3", element("header", list), app.day ? app.day.name : app.panel ? "Panel " + app.panel : "All sites");
  addSaving();
  addChoices();
  if (app.day?.base) addTravel(app.day);
  if (stoppingAdvice()) element("div", list, stoppingAdvice(), "advice");
  const unscheduled = survey.days.length ? left.filter((stop) => !stop.day) : [];
  addStops("Left", today.filter((stop) => route.isDue(stop) && (stop.day || !survey.days.length)), "due");
  addStops("Not in the schedule, but still to visit", unscheduled, "due");
  addStops("Left on other days", left.filter((stop) => app.day && stop.day && stop.day !== app.day), "due");
  const own = route.stops.filter((stop) => app.inPanel(stop.head)).sort((a, b) => a.place - b.place);
  addStops("Extra sites, only if they are asked for", own.filter((stop) => stop.head.role === "extra" && !stop.isWanted), "");
  addStops("Done", own.filter((stop) => !stop.isOpen), "");
  addOtherVisits();
  if (hasMarks || own.some((stop) => stop.isBegun)) button(element("div", list, "", "actions"), "Start a new visit", startNew);
}
