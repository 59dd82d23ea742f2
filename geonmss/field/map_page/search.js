/* Finding any site or reserve by its name, from a button that is always in view. */

function addSearch(app) {
  const bar = element("div", null, "", "leaflet-bar field-search");
  bar.innerHTML = '<svg viewBox="0 0 24 24"><circle cx="10" cy="10" r="6"/><path d="M14.5 14.5L21 21"/></svg>';
  const menu = element("select", bar);
  const sorted = [...app.survey.sites].sort((a, b) => byName(a.id, b.id));
  let listed = [];
  let listedPanel = null;
  menu.setAttribute("aria-label", (menu.title = "Go to a site"));
  menu.onchange = () => {
    const site = listed[menu.selectedIndex - 1];
    menu.selectedIndex = 0;
    if (site) app.goTo(site);
  };

  app.events.on("change", () => {
    if (listedPanel === app.panel) return;
    listedPanel = app.panel;
    const own = sorted.filter(app.inPanel);
    const [sites, reserves] = [false, true].map((wanted) => own.filter((site) => (site.role === "reserve") === wanted));
    listed = [...sites, ...reserves];
    menu.replaceChildren();
    for (const text of ["Go to a site", ...sites.map((site) => site.id)]) element("option", menu, text);
    if (!reserves.length) return;
    const group = element("optgroup", menu);
    group.label = "Reserves";
    for (const site of reserves) element("option", group, site.id);
  });
  addControl(app.map, "topleft", bar);
}
