/* Where the crew is, how far to trust that, and keeping them in view as they walk. */

function addPosition(app) {
  const { map, survey, route } = app;
  const POOR_METRES = 30;
  // A phone that lies still may report nothing, so it is asked again before its fix counts as old.
  const ASK_AGAIN_MS = 15000, OLD_MS = 30000;
  // How long the map stays where the crew has dragged it.
  const PAUSE_MS = 20000;
  const OPTIONS = { enableHighAccuracy: true, maximumAge: 0 };
  const COMPASS = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"];
  const halo = L.circle([0, 0], { renderer: app.groundRenderer, interactive: false, radius: 1, weight: 1 });
  const icon = L.divIcon({ className: "you-are-here", iconSize: [18, 18] });
  const dot = L.marker([0, 0], { icon: icon, interactive: false, zIndexOffset: 2000 });
  let fix = null;
  let watch = null;
  let clock = null;
  let isLost = false;
  let askedAt = 0;
  let touchedAt = 0;

  app.freshFix = () => (fix && !isLost && Date.now() - fix.time < OLD_MS ? fix : null);
  app.isFixDoubtful = () => watch !== null && (!app.freshFix() || fix.accuracy > POOR_METRES);

  /* An old fix gives no distance at all, since it would be taken for the present one. */
  app.wayTo = (site) => {
    if (!app.freshFix()) return "";
    const here = fix.at;
    const [lat, lng] = site.start || site.at;
    const lead = site.start ? "its start is " : "";
    const metres = here.distanceTo([lat, lng]);
    if (metres < fix.accuracy) return lead + "within " + distanceText(metres + fix.accuracy) + " of you";
    const east = ((lng - here.lng + 540) % 360) - 180;
    const angle = Math.atan2(east * Math.cos((here.lat * Math.PI) / 180), lat - here.lat);
    return lead + distanceText(metres) + " " + COMPASS[(Math.round((angle * 4) / Math.PI) + 8) % 8] + " of you";
  };

  /* The nearest site that is still to do. */
  function nearest() {
    const open = route.today().filter(route.isDue).map((stop) => stop.current);
    const metres = (site) => fix.at.distanceTo(site.start || site.at);
    return open.reduce((best, site) => (!best || metres(site) < metres(best) ? site : best), null);
  }

  app.positionLines = () => {
    if (watch === null) return [];
    if (!fix) return ["No position yet. Still trying."];
    if (!app.freshFix()) {
      const minutes = Math.floor((Date.now() - fix.time) / 60000);
      return ["No signal. The grey dot is where you were " + (minutes ? minutes + " min ago." : "a moment ago.")];
    }
    const accuracy = (fix.accuracy > POOR_METRES ? "Poor fix: ±" : "GPS ±") + distanceText(fix.accuracy);
    const site = !app.opened && nearest();
    return site ? ["Nearest: " + site.id + ", " + app.wayTo(site), accuracy] : [accuracy];
  };

  /* Show the crew with their site. Once they have chosen a view themselves, keep its zoom. */
  function keepInView(isFirst) {
    const padding = app.padding();
    if (touchedAt && !isFirst) {
      if (Date.now() - touchedAt > PAUSE_MS) map.panInside(fix.at, { ...padding, animate: false });
      return;
    }
    const site = app.opened || nearest();
    const both = L.latLngBounds([fix.at, site ? site.start || site.at : fix.at]);
    const edges = L.point(padding.paddingTopLeft).add(padding.paddingBottomRight);
    const zoom = Math.min(map.getBoundsZoom(both, false, edges), 19);
    const free = L.bounds(padding.paddingTopLeft, map.getSize().subtract(padding.paddingBottomRight));
    const isSeen = [both.getSouthWest(), both.getNorthEast()].every((at) => free.contains(map.latLngToContainerPoint(at)));
    if (isFirst || !isSeen || zoom > map.getZoom() + 1.5) {
      map.fitBounds(both.pad(0.1), { ...padding, maxZoom: 19, animate: false });
    }
  }

  function show() {
    if (fix) {
      const isFresh = Boolean(app.freshFix());
      halo.setLatLng(fix.at).setRadius(fix.accuracy).setStyle({ color: isFresh ? "#0a6cff" : "#888" }).addTo(map);
      dot.setLatLng(fix.at).addTo(map).getElement().classList.toggle("is-old", !isFresh);
    }
    app.events.fire("position");
  }

  function onFix({ coords }) {
    if (watch === null) return;
    const isFirst = !fix;
    // The survey may be drawn beyond 180 degrees; show the crew on the same copy of the world.
    const turns = Math.round((survey.sites[0].at[1] - coords.longitude) / 360);
    fix = { at: L.latLng(coords.latitude, coords.longitude + 360 * turns), accuracy: coords.accuracy, time: Date.now() };
    isLost = false;
    show();
    keepInView(isFirst);
  }

  /* A lost signal comes back by itself; a refusal does not. */
  function onError(error) {
    isLost = true;
    if (error.code !== 1) return show();
    follow(false);
    app.tell("This browser does not give the page your position. Allow location, or use Navigate in a site's card.");
  }

  function tick() {
    if (Date.now() - Math.max(askedAt, fix ? fix.time : 0) > ASK_AGAIN_MS) {
      askedAt = Date.now();
      navigator.geolocation.getCurrentPosition(onFix, () => {}, { ...OPTIONS, timeout: ASK_AGAIN_MS });
    }
    if (!app.freshFix()) show();
  }

  function follow(isOn) {
    control.setAttribute("aria-pressed", isOn);
    if (watch !== null) navigator.geolocation.clearWatch(watch);
    clearInterval(clock);
    [fix, watch, touchedAt, askedAt] = [null, null, 0, Date.now()];
    halo.remove();
    dot.remove();
    if (isOn) {
      watch = navigator.geolocation.watchPosition(onFix, onError, OPTIONS);
      clock = setInterval(tick, 2000);
    }
    show();
  }

  const bar = element("div", null, "", "leaflet-bar");
  const control = element("a", bar, "", "locate");
  control.href = "#";
  control.title = "Where am I?";
  control.setAttribute("role", "button");
  control.innerHTML =
    '<svg viewBox="0 0 24 24"><circle cx="12" cy="12" r="7"/><circle cx="12" cy="12" r="2"/>' +
    '<path d="M12 1v4M12 19v4M1 12h4M19 12h4"/></svg>';
  control.onclick = (event) => {
    event.preventDefault();
    if (navigator.geolocation) follow(watch === null);
    else onError({ code: 1 });
  };
  addControl(map, "topleft", bar);

  const touched = () => (touchedAt = Date.now());
  map.on("dragstart drag dblclick", touched);
  L.DomEvent.on(map.getContainer(), "wheel", touched);
  map.getContainer().addEventListener("touchmove", (event) => event.touches.length > 1 && touched(), { passive: true });
  map.zoomControl.getContainer().addEventListener("click", touched, true);
  // A phone that wakes in a pocket must not show the distance from before it slept.
  document.addEventListener("visibilitychange", show);
  app.events.on("going", () => {
    touchedAt = 0;
    if (app.freshFix()) keepInView(true);
  });
}
