/* The bar at the foot of the map, and above it a site's card or the list. Nothing covers them. */

function addDock(app) {
  const { map, survey, route, visits, storage } = app;
  const ADVICE = {
    "": "The route only saves travel. Visit every site.",
    draw: "The route is the draw order, so you may stop early.",
    panels: "The route only saves travel. If you may have to stop early, follow the draw order.",
  };
  const container = map.getContainer();
  const dock = shielded(element("div", container, "", "field-dock"));
  const sheet = element("div", dock, "", "field-sheet");
  const close = button(dock, "×", () => app.open(null), "close");
  const warning = element("div", dock, "", "field-warning");
  const way = element("div", dock, "", "field-way");
  const question = element("div", dock, "", "field-question");
  const days = element("select", survey.days.length ? dock : null, "", "field-days");
  const bar = element("div", dock, "", "field-bar");
  const progress = button(bar, "", () => app.showList(!app.isListOpen), "progress");
  const next = button(bar, "", null, "next main");
  const advice = element("div", dock, "", "field-advice");
  let filledFor = null;
  close.setAttribute("aria-label", "Close");
  days.setAttribute("aria-label", "Day");
  warning.setAttribute("role", "alert");
  // Leaflet would pan the map with the arrow keys, and zoom it with + and -, while notes are typed.
  L.DomEvent.on(dock, "keydown keypress keyup", L.DomEvent.stopPropagation);

  function fillSheet() {
    const content = app.opened || app.isListOpen;
    const scrolled = content === filledFor ? sheet.scrollTop : 0;
    filledFor = content;
    sheet.replaceChildren();
    if (app.opened) fillCard(app, element("div", sheet, "", "field-popup"), app.opened);
    else if (app.isListOpen) fillList(app, element("div", sheet, "", "field-list"));
    dock.classList.toggle("is-open", Boolean(content));
    container.classList.toggle("has-sheet", Boolean(content));
    dock.classList.toggle("has-list", app.isListOpen);
    sheet.scrollTop = scrolled;
  }

  /* What the large button says, in small and in large type, and what it does. */
  function nextStep() {
    const site = route.next();
    if (site) {
      const stop = route.stopOf.get(site);
      const number = app.followsDrawOrder ? "" : app.numberOf(stop);
      return [site.role === "reserve" ? "Next: reserve" : number ? "Next: stop " + number : "Next", site.id, () => app.goTo(site)];
    }
    const day = app.day && route.firstOpenDay(app.day);
    if (day) return ["This day is done", "Go to day " + day.day, () => app.chooseDay(day)];
    const left = route.planned().filter(route.isDue).length;
    if (left) return ["This day is done", left + " more in the list", () => app.showList(true)];
    return route.hasEmptyStratum() ? ["", "More sites needed", () => app.showList(true)] : ["", "All done", null];
  }

  function fillBar() {
    const today = route.today();
    const [kind, name, action] = nextStep();
    progress.replaceChildren();
    const panel = app.panel ? "Panel " + app.panel : app.panels.length ? "All panels" : "List and save";
    element("small", progress, app.day ? "List and save" : panel);
    element("b", progress, today.filter(route.isDue).length + " of " + today.length + " left");
    progress.setAttribute("aria-expanded", app.isListOpen);
    next.replaceChildren();
    [next.disabled, next.onclick] = [!action, action];
    element("small", next, kind);
    element("b", next, name);
    advice.textContent = app.followsDrawOrder ? "You follow the draw order, so you may stop early." : ADVICE[survey.order];
    if (!survey.days.length) return;
    const unscheduled = route.planned().filter((stop) => !stop.day && route.isDue(stop)).length;
    advice.textContent = "Finish every day: the first days are not a sample."
      + (unscheduled ? " The list also has " + counted(unscheduled, "site") + " with no day." : "");
  }

  function fillDays() {
    const offered = [null, ...survey.days.filter(app.inPanel)];
    const left = grouped(route.planned().filter(route.isDue), (stop) => stop.day);
    days.replaceChildren();
    for (const day of offered) element("option", days, day ? day.name + (left.has(day) ? "" : " (done)") : "All days");
    days.selectedIndex = offered.indexOf(app.day);
    days.onchange = () => app.chooseDay(offered[days.selectedIndex]);
  }

  /* The page has guessed whether the phone's earlier marks are of this visit. The crew knows. */
  function askOfVisit() {
    const doubted = visits.inDoubt();
    question.replaceChildren();
    if (!doubted) return;
    const areKept = doubted.id === visits.current().id;
    const lead = areKept ? "This is a new map. It goes on with this phone's " : "A new visit has begun. This phone keeps ";
    element("p", question, lead + describeVisit(visits, doubted) + ".");
    const row = element("div", question, "", "actions");
    button(row, "OK", visits.confirm, "main");
    if (areKept) button(row, "No, this is a new visit", () => visits.startNew(!survey.isFinished));
    else button(row, "No, continue that visit", () => visits.resume(doubted));
  }

  function warnOfStorage() {
    warning.textContent = storage.works() ? ""
      : "This browser cannot store your marks, so a reload loses them. Save the CSV often.";
  }

  function showWay() {
    const line = sheet.querySelector(".way");
    if (line) line.textContent = app.wayTo(app.opened);
    way.replaceChildren();
    for (const text of app.positionLines()) element("div", way, text);
    dock.classList.toggle("is-doubtful", app.isFixDoubtful());
  }

  /* The edges of the map that the dock and the controls cover, and `side` more for a label. */
  app.padding = (side = 44) => {
    const isBeside = dock.offsetWidth < container.clientWidth * 0.7;
    const legend = container.querySelector(".field-panel[open]");
    const left = isBeside && (filledFor || container.clientHeight < 500) ? dock.offsetWidth + 8 : 0;
    return {
      paddingTopLeft: [left + (isBeside ? 56 : side), isBeside ? 24 : 64],
      paddingBottomRight: [side + (legend && app.isWide() ? legend.offsetWidth : 0), 30 + (isBeside ? 0 : dock.offsetHeight)],
    };
  };

  // The scale bar and the credits make way for the dock.
  new ResizeObserver(() => container.style.setProperty("--dock", dock.offsetHeight + "px")).observe(dock);
  app.events.on("change", () => [fillSheet, fillBar, fillDays, askOfVisit, warnOfStorage, showWay].forEach((fill) => fill()));
  app.events.on("position", showWay).on("notes", warnOfStorage);
}
