/* The stops in the order that the crew follows, today's share of them, and which comes next. */

function planRoute(app) {
  const { survey, marks } = app;
  const stopOf = new Map();
  const stops = [...grouped(survey.sites, (site) => site.stop).values()].map((sites) => {
    sites.sort((a, b) => a.turn - b.turn);
    // In a schedule, a site that was lost has no day, and the reserve that stands in for it has one.
    const { day, visit } = sites.find((site) => site.visit) || sites[0];
    const stop = { sites, head: sites[0], day: survey.days[day], visit, place: sites[0].place };
    for (const site of sites) stopOf.set(site, stop);
    return stop;
  });
  const isDue = (stop) => stop.isWanted && stop.isOpen;
  let planned = [];

  /* A reserve area takes the place of its own area in the route, and in the count. */
  const heads = grouped(stops, (stop) => stop.head.area);
  for (const [first, ...reserves] of survey.days.length ? [] : survey.queues) {
    const place = heads.get(first)?.[0].place;
    for (const stop of place ? reserves.flatMap((name) => heads.get(name) || []) : []) stop.place = place + stop.place / 1e7;
  }

  function update() {
    settleStops(stops, survey.queues, (site) => marks.of(site).status);
    planned = stops.filter((stop) => app.inPanel(stop.head) && stop.isWanted);
    planned.sort((a, b) => (app.followsDrawOrder ? a.head.order - b.head.order : a.place - b.place));
  }

  const today = () => (app.day ? planned.filter((stop) => stop.day === app.day) : planned);

  /* Go on from the stop that was marked last. Skipped stops come round again at the end. */
  function next() {
    const own = today();
    const times = own.map((stop) => Math.max(...stop.sites.map((site) => marks.of(site).time || 0)));
    const latest = times.reduce((a, b) => Math.max(a, b), 0);
    // In a draw order nothing may be skipped.
    const from = app.followsDrawOrder || survey.order === "draw" ? 0 : Math.max(0, times.indexOf(latest));
    return [...own.slice(from), ...own.slice(0, from)].find(isDue)?.current;
  }

  /* The first day with a stop left: of the same crew and panel as `like`, if that is given. */
  function firstOpenDay(like) {
    const isAlike = (day) => !like || (day.crew === like.crew && (!like.panel || day.panel === like.panel));
    return planned.find((stop) => stop.day && isDue(stop) && isAlike(stop.day))?.day;
  }

  /* The open stops that must be visited before the crew may stop, lest the draw order have a gap. */
  function gaps() {
    const random = planned.filter((stop) => !stop.head.isCertain).sort((a, b) => a.head.order - b.head.order);
    const reached = new Map(random.filter((stop) => stop.isBegun).map((stop) => [stop.head.panel, stop.head.order]));
    if (!reached.size && random.length) reached.set(random[0].head.panel, 0);
    // Nothing can be said of a stratum with no site, so a panel must reach one that is not lost in each.
    for (const own of byStratum(random.filter((stop) => stop.current)).values()) {
      const { panel, order } = own[0].head;
      if (reached.has(panel)) reached.set(panel, Math.max(reached.get(panel), order));
    }
    return planned.filter((stop) => isDue(stop) && (stop.head.isCertain || stop.head.order <= reached.get(stop.head.panel)));
  }

  /* Whether some stratum has no site reached, and none left to try. */
  function hasEmptyStratum() {
    const strata = grouped(planned.filter((stop) => !stop.head.isCertain), (stop) => stop.head.stratum);
    return survey.hasWholeStrata && [...strata.values()].some((own) => !own.some((stop) => stop.current));
  }

  return { stops, stopOf, isDue, update, planned: () => planned, today, next, firstOpenDay, gaps, hasEmptyStratum };
}
