/* Which sites are due. This is the rule of field/due.py, and a test compares the two.

   A stop is a site with its reserves. `settleStops` gives each one:
   - current: the site that stands for it now, unless all are lost;
   - isWanted: whether it is part of the work, as a spare area or an extra site is not;
   - isOpen: whether its current site is still to visit. */

function settleStops(stops, queues, statusOf) {
  for (const stop of stops) settleSites(stop, statusOf);
  const areas = grouped(stops, (stop) => stop.head.area);
  for (const queue of queues) settleAreas(queue.map((name) => areas.get(name) || []));
  for (const own of byStratum(stops).values()) settleExtras(own);
  // Where the rule needs sites that are not on this map, the office's answer stands.
  for (const stop of stops.filter((stop) => stop.head.isWanted !== null)) stop.isWanted = stop.head.isWanted || stop.isBegun;
}

const byStratum = (stops) => grouped(stops, (stop) => stop.head.panel + " " + stop.head.stratum);

function settleSites(stop, statusOf) {
  // A site that is known to be target passes only to a target.
  let isTarget = false;
  const left = stop.sites.filter((site) => {
    const status = statusOf(site);
    isTarget = isTarget || status === "target-inaccessible";
    return !status.endsWith("inaccessible") && !(isTarget && status === "non-target");
  });
  stop.current = left[0];
  stop.isBegun = stop.sites.some(statusOf);
  stop.isOpen = left.length > 0 && (left[0] === stop.head ? !statusOf(stop.head) : !left.some(statusOf));
  stop.isLost = !left.length || (stop.isOpen && left[0] !== stop.head);
  stop.isWanted = stop.head.role !== "extra" || stop.isBegun;
}

/* A crew that cannot reach an area need not mark its sites' reserves before it moves on. */
function settleAreas(areas) {
  const isBegun = (area) => area.some((stop) => stop.isBegun);
  const isGivenUp = (area, place) => {
    const hasFailed = area.length > 0 && area.every((stop) => stop.isLost);
    const isSkipped = (place > 0 || !area.length) && !isBegun(area);
    const hasMovedOn = areas.slice(place + 1).some(isBegun);
    return (hasFailed && !area.some((stop) => stop.isOpen)) || (hasMovedOn && (hasFailed || isSkipped));
  };
  const current = areas.find((area, place) => !isGivenUp(area, place)) || areas[areas.length - 1];
  for (const area of areas) for (const stop of area) stop.isWanted = area === current;
}

/* Within a panel's stratum, extra sites leave no gap, and go on until it has a site. */
function settleExtras(stops) {
  const planned = stops.filter((stop) => stop.head.role !== "extra" && !stop.head.isCertain);
  const extras = stops.filter((stop) => stop.head.role === "extra" && stop.head.order);
  const last = Math.max(0, ...extras.filter((stop) => stop.isBegun).map((stop) => stop.head.order));
  let isEmpty = planned.length > 0 && !planned.some((stop) => stop.current);
  for (const stop of extras.sort((a, b) => a.head.order - b.head.order)) {
    stop.isWanted = isEmpty || stop.head.order <= last;
    isEmpty = isEmpty && !stop.current;
  }
}
