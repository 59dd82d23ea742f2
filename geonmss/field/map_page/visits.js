/* Marks belong to a visit: one round of the sites. Nothing is ever deleted from a visit.

   A page cannot know whether it was written for the next round or for the middle of this one. So it
   takes the likelier reading, tells the crew, and keeps the other reading one tap away. */

function openVisits(survey, storage, onChange) {
  // After so long without a mark, a new visit begins.
  const GAP_MS = 21 * 24 * 3600 * 1000;
  let currentId;

  const all = () => storage.all("visit:").sort((a, b) => b.turn - a.turn);
  const current = () => storage.read("visit:" + currentId);
  const marksOf = (visit) => storage.all("mark:" + visit.id + ":");
  const lastChange = (visit) => marksOf(visit).reduce((last, mark) => Math.max(last, mark.changed), 0);
  const isRecent = (visit) => Math.abs(Date.now() - Math.max(lastChange(visit), visit.resumed || 0)) < GAP_MS;
  // Two panels' maps keep their marks apart, since their dates may be a year apart.
  const fits = (visit) => !visit.panel || !survey.panel || visit.panel === survey.panel;
  const update = (changes) => storage.write("visit:" + currentId, { ...current(), ...changes });

  function enter(visit, changes) {
    currentId = visit.id;
    storage.write("visit:" + currentId, {
      ...visit, ...changes,
      turn: 1 + (all()[0]?.turn || 0),
      editions: [...new Set([...visit.editions, survey.edition])],
      name: survey.fileName,
      title: survey.title,
      siteList: survey.siteList,
    });
  }

  function begin(changes) {
    enter({ id: Math.random().toString(36).slice(2), panel: survey.panel, editions: [] }, changes);
  }

  /* What a map that is written in the middle of a visit finds, or brings. */
  function seemsToGoOn(visit) {
    if (survey.sites.some((site) => site.status) || visit.siteList !== survey.siteList) return true;
    const marked = new Set(marksOf(visit).filter((mark) => mark.status).map((mark) => mark.id));
    const isFinished = survey.sites.every((site) => marked.has(site.id) || ["reserve", "extra"].includes(site.role));
    return !isFinished && visit.title === survey.title && marksOf(visit).some((mark) => mark.isUnsaved);
  }

  /* The maps of version 0.3 stored marks without a visit. Those become the first one. */
  function adoptEarlierMarks() {
    const earlier = (site) => storage.read("site:" + site.id);
    const sites = survey.sites.filter((site) => earlier(site) && !storage.read("mark:first:" + site.id));
    const latest = sites.reduce((last, site) => Math.max(last, earlier(site).time || 0), 0) || Date.now();
    for (const site of sites) {
      storage.write("mark:first:" + site.id, { ...earlier(site), id: site.id, unit: site.unit, changed: earlier(site).time || latest });
    }
    if (!sites.length || storage.read("visit:first")) return;
    storage.write("visit:first", { id: "first", turn: 0, editions: [], name: survey.fileName, siteList: survey.siteList });
  }

  function choose() {
    const own = all().find((visit) => visit.editions.includes(survey.edition));
    const last = own || all().filter(fits).find((visit) => visit.isChosen || marksOf(visit).length);
    if (!last) begin();
    else if (!marksOf(last).length || (own && isRecent(own))) enter(last);
    else if (!isRecent(last)) begin({ doubt: last.id, ignores: own || survey.isFinished ? survey.edition : null });
    else if (seemsToGoOn(last)) enter(last, { doubt: last.id });
    else begin({ doubt: last.id });
  }

  const announced = (action) => (...given) => {
    action(...given);
    onChange();
  };

  adoptEarlierMarks();
  choose();
  return {
    current, update, marksOf, lastChange, fits,
    others: () => all().filter((visit) => visit.id !== currentId && marksOf(visit).length),
    /* The visit that the crew has yet to say is this one, or is not. */
    inDoubt: () => storage.read("visit:" + current().doubt),
    /* The results that came with the page belong to the visit that it was written in. */
    showsResults: () => current().ignores !== survey.edition,
    confirm: announced(() => update({ doubt: null, isChosen: true })),
    resume: announced((visit) => {
      update({ doubt: null, isChosen: false });
      enter(visit, { doubt: null, resumed: Date.now() });
    }),
    startNew: announced((keepsResults) => {
      update({ doubt: null });
      begin({ isChosen: true, ignores: keepsResults ? null : survey.edition });
    }),
  };
}

/* Such as "12 marks from 3 May 2027 to 5 May 2027 (4 not saved)". */
function describeVisit(visits, visit) {
  const marks = visits.marksOf(visit);
  const date = (time) => new Date(time).toLocaleDateString("en-GB", { dateStyle: "medium" });
  const first = marks.reduce((least, mark) => Math.min(least, mark.changed), Infinity);
  const dates = [...new Set([date(first), date(visits.lastChange(visit))])].join(" to ");
  const unsaved = marks.filter((mark) => mark.isUnsaved).length;
  const panel = visit.panel ? " of panel " + visit.panel : "";
  return counted(marks.length, "mark") + panel + " from " + dates + (unsaved ? " (" + unsaved + " not saved)" : "");
}
