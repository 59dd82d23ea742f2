/* What the crew has marked in this visit, and the CSV file of a visit's marks. */

function openMarks(survey, storage, visits, onChange) {
  // Each site is stored by itself, so that two tabs lose nothing of each other.
  const nameOf = (visit, id) => "mark:" + visit.id + ":" + id;
  const own = (site) => storage.read(nameOf(visits.current(), site.id));
  const of = (site) => ({ status: visits.showsResults() ? site.status : "", ...own(site) });
  const unsaved = () => visits.marksOf(visits.current()).filter((mark) => mark.isUnsaved);

  function update(site, changes) {
    const mark = { ...own(site), ...changes, id: site.id, unit: site.unit, changed: Date.now(), isUnsaved: true };
    storage.write(nameOf(visits.current(), site.id), mark);
  }

  function setStatus(site, status, fix) {
    const place = status && fix ? fix.at.wrap() : null;
    update(site, {
      status: status,
      time: status ? Date.now() : null,
      place: place && [place.lat.toFixed(6), place.lng.toFixed(6), fix.accuracy.toFixed(0)],
    });
    onChange();
  }

  /* An apostrophe keeps a spreadsheet from computing a cell. geonmss takes it off again. */
  function cell(text) {
    const safe = (text || "").replace(/(^|[;\t\r\n])(?=['"\s]*[=+\-@])/g, "$1'");
    return safe ? '"' + safe.replace(/"/g, '""') + '"' : "";
  }

  function localTime(time) {
    const shifted = new Date(time - new Date(time).getTimezoneOffset() * 60000);
    return shifted.toISOString().slice(0, 19);
  }

  /* Every mark of the visit, even at a site that a new schedule has taken off this map. */
  function csv(visit) {
    const marks = visits.marksOf(visit).filter((mark) => mark.status || mark.notes);
    const rows = marks.sort((a, b) => byName(a.id, b.id)).map((mark) => {
      const place = mark.place || ["", "", ""];
      return [cell(mark.id), mark.unit, mark.status, mark.time ? localTime(mark.time) : "", ...place, cell(mark.notes)];
    });
    // Excel takes a file as UTF-8 only if it starts with a byte-order mark.
    return "\ufeff" + [survey.savedColumns, ...rows].map((row) => row.join(",") + "\r\n").join("");
  }

  /* No browser says whether a download worked, so the page keeps only the name that it asked for. */
  function save(visit) {
    const link = element("a");
    link.download = visit.name + "-" + localTime(visits.lastChange(visit)).replace(/:/g, "").replace("T", "-") + ".csv";
    link.href = URL.createObjectURL(new Blob([csv(visit)], { type: "text/csv" }));
    link.click();
    storage.write("visit:" + visit.id, { ...visit, file: link.download });
    for (const mark of visits.marksOf(visit)) storage.write(nameOf(visit, mark.id), { ...mark, isUnsaved: false });
    onChange();
  }

  window.addEventListener("beforeunload", (event) => {
    if (!storage.works() && unsaved().length) event.preventDefault();
  });
  return { of, unsaved, update, setStatus, save };
}
