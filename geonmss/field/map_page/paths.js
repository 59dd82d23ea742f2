/* The way between the stops: a schedule's real paths with their bases, or else straight lines. */

function addRoute(app) {
  const { map, survey, route, legend } = app;
  if (!survey.sites.some((site) => site.visit)) return;
  const style = { color: survey.routeColour, weight: 1.5, opacity: 0.7, renderer: app.groundRenderer, interactive: false };
  const layer = L.layerGroup();
  const bases = L.layerGroup().addTo(map);
  legend.unshift({ name: "Route", layer: layer, key: shapeKey({ ...style, isLine: true }) });
  // A draw order jumps across the whole area, and its line would only be a scribble.
  if (survey.order !== "draw") layer.addTo(map);

  function drawDays(days) {
    const look = app.day ? { ...style, weight: 3.5, opacity: 0.85 } : style;
    for (const day of days) {
      const stops = route.planned().filter((stop) => stop.day === day);
      layer.addLayer(day.path ? L.geoJSON(day.path, look) : L.polyline(stops.map((stop) => stop.head.at), look));
    }
    for (const [{ base }] of grouped(days.filter((day) => day.base), (day) => String(day.base.at)).values()) {
      bases.addLayer(mapLabel(base.at, base.name, "is-base"));
    }
  }

  app.events.on("change", () => {
    layer.clearLayers();
    bases.clearLayers();
    if (survey.days.length) drawDays(app.day ? [app.day] : survey.days.filter(app.inPanel));
    else if (!app.followsDrawOrder && (app.panel || survey.order !== "panels")) {
      layer.addLayer(L.polyline(route.planned().map((stop) => stop.head.at), style));
    }
  });
}
