"""Which rows count: statuses, reviews, blanks, repeats, and the shapes that files come in."""

import zipfile

import pandas as pd
import pytest

import geonmss as gn
from geonmss.layers.measure import read_measure, with_measurements
from tests.populations import points
from tests.results.tables import NAMES, cells, file, joined, left_out, mean

pytestmark = pytest.mark.filterwarnings("ignore::geonmss.GeonmssWarning")
FATES = ["sampled", "sampled", "inaccessible", "non-target"]
VISITS = """
    site,date,visit,ph
    S01,2026-08-01,2,8
    S01,2026-06-01,1,5
    S01,2026-09-01,3,8
    S02,2026-06-02,1,6
    S03,2026-06-02,1,7
    S04,2026-06-03,1,4
    """


@pytest.mark.parametrize("named", [None, "status"])
def test_a_servers_own_status_is_bookkeeping(sites, named):
    form = pd.DataFrame(
        {"Status": "", "_status": "submitted_via_web", "site": NAMES, "status": FATES}
    )
    assert cells(joined(sites, form, status=named), "status") == FATES


def test_rejected_records_and_blanks_are_left_out_and_accounted_for(sites):
    lab = file("""
        site,sample type,QA status,lead
        S01,Routine,Accepted,1
        S01,Field Blank,Accepted,0
        S02,Routine,Rejected,90
        S02,Routine,Accepted,2
        S03,TB,Accepted,0.1
        S03,blanket bog,,3
        S09,Routine,Accepted,5
        """)
    result = joined(sites, lab)
    assert cells(result, "lead") == [1, 2, 3, None]
    assert left_out(result) == {
        "a blank or another quality control": [3, 6],
        "rejected on review": [4],
        "not a site of this survey": [8],
    }
    sheet = sites.assign(
        depth=[9, 11, 16, 16], ReviewState=["approved", "", "rejected", "rejected"]
    )
    assert mean(sheet, "depth", missing="reweight") == 10


@pytest.mark.parametrize(
    "marks",
    [
        {"Status": ["Final", "Rejected"]},
        {"Sample Type": ["grab", "Trip blank"]},
        {"flag": ["", "R"]},
    ],
)
def test_a_row_that_must_not_count_is_known_under_our_headers(sites, marks):
    lab = pd.DataFrame({"site": "S01", "lead": [1, 90], **marks})
    assert cells(joined(sites, lab, repeats="mean"), "lead")[0] == 1


@pytest.mark.parametrize(
    ("rule", "value"),
    [("mean", 7), ("median", 8), ("sum", 21), ("min", 5), ("max", 8), ("first", 5), ("last", 8)]
    + [("mode", 8), ("count", 3), ({"ph": "min"}, 5), ({"*": "max"}, 8)],
)
def test_repeats_become_one_value(sites, rule, value):
    assert cells(joined(sites, file(VISITS), repeats=rule), "ph")[0] == value


def test_different_repeats_are_refused_with_remedies_that_work(sites):
    with pytest.raises(gn.GeonmssError, match=r"repeats='mean'.* keep=\{'visit': '1'\}"):
        gn.add_results(sites, file(VISITS))
    for source in ("lab.csv", gn.read_results("lab.csv")):
        for keep in ({"visit": "1"}, {"Visit": [1.0]}, {"date": "2026-06"}):
            result = joined(sites, source, keep=keep)
            assert cells(result, "ph") == [5, 6, 7, 4]
            assert left_out(result) == {"not among the rows to keep": [2, 4]}
    equal = joined(sites, "lab.csv", keep={"ph": 8})
    assert left_out(equal)["it repeats another row's values"] == [4]
    with pytest.raises(gn.GeonmssError, match="leaves no row: column 'visit' holds '2', '1', '3'"):
        gn.add_results(sites, "lab.csv", keep={"visit": 4})
    with pytest.raises(gn.GeonmssError, match="'year', which no table has"):
        gn.add_results(sites, "lab.csv", keep={"year": 2026})


def test_rules_apply_in_order_units_then_limits_then_repeats(sites):
    lab = pd.DataFrame({"site": ["S01"] * 3 + ["S02"] * 2, "lead": [3, "<0.002", -999, "<2", "<4"]})
    lab["unit"] = ["ug/L", "mg/L", "ug/L", "ug/L", "ug/L"]
    with pytest.raises(gn.GeonmssError, match="'<2'. at S01. Say what a non-detect counts as"):
        gn.add_results(sites, lab, repeats="mean", missing=-999)
    result = joined(sites, lab, repeats="mean", missing=-999, below_limit="half")
    assert cells(result, "lead")[:2] == [2, 1.5]
    assert cells(joined(sites, lab[3:], repeats="mean"), "lead")[1] == "<3"
    with pytest.raises(gn.GeonmssError, match="-999 at S01, which may be a code"):
        gn.add_results(sites, lab, repeats="mean", below_limit="half")


def test_a_failed_visits_defaults_do_not_count_beside_a_later_success(sites):
    form = pd.DataFrame({"site": "S01", "status": ["no access", "sampled"], "cover": [0, 40]})
    with pytest.raises(gn.GeonmssError, match="'status' at S01 is inaccessible .* repeats='last'"):
        gn.add_results(sites, form)
    for rule in ("last", "mean"):
        result = joined(sites, form, repeats=rule)
        assert (cells(result, "status")[0], cells(result, "cover")[0]) == ("sampled", 40)


def test_a_sheet_with_second_visits_counts_each_site_once():
    lakes = pd.DataFrame({"siteID": ["LK-1", "LK-2", "LK-3"], "lon": [10, 10.1, 10.3], "lat": 50.0})
    lakes = lakes.assign(wgt=10.0, visit_no=1, dams=1.0)
    sheet = pd.concat([lakes, lakes[:1].assign(visit_no=2)])
    assert gn.estimate(sheet, "dams").loc["total", "estimate"] == 30
    sheet["dams"] = [1, 1, 1, 7]
    with pytest.raises(gn.GeonmssError, match="'dams' at LK-1 is 1.0 in the sheet and 7.0"):
        gn.estimate(sheet, "dams")
    assert mean(gn.add_results(sheet, keep={"visit_no": 1}), "dams") == 1
    assert mean(gn.add_results(sheet, repeats="mean"), "dams") == 2


def test_a_tree_list_is_summed_and_an_empty_plot_is_zero(sites):
    trees = file("""
        plot,species,status,biomass
        S01-1,oak,alive,5
        S01-1,oak,alive,5
        S01-2,ash,dead,2
        S02-3,ash,alive,4
        """)
    crew = pd.DataFrame(
        {"site": NAMES, "status": ["sampled"] * 3 + ["inaccessible"], "ph": [5, 6, None, None]}
    )
    result = joined(sites, crew, trees, repeats="sum", absent=0)
    assert cells(result, "biomass") == [12, 4, 0, None]
    assert cells(result, "ph") == [5, 6, None, None]
    observed = joined(sites, *map(gn.read_results, (crew, trees)), repeats="sum", absent=0)
    assert observed[["status", "ph", "biomass"]].equals(result[["status", "ph", "biomass"]])
    alive = joined(sites, crew, trees, trees, repeats="sum", absent=0, keep={"status": "alive"})
    assert cells(alive, "biomass") == [10, 4, 0, None]
    with pytest.raises(gn.GeonmssError, match="no rows at S03, S04, and no status"):
        joined(sites, trees, repeats="sum", absent=0)


def test_a_declared_list_is_summed_or_averaged_over_the_ground_searched(sites):
    measure = {"tree": {"biomass": "kg", "dbh": "cm", "species": ["oak", "ash"]}, "cover": "%"}
    sites = with_measurements(
        sites.assign(sub_areas="100;300", plot_area=400), read_measure(measure)
    )
    trees = pd.DataFrame({"site": ["S01-1", "S01-2"], "biomass": 5, "dbh": [10, 20]})
    subplots = pd.DataFrame({"site": ["S01-1", "S01-2", "S02-2"], "cover": [0, 40, 8]})
    crew = pd.DataFrame({"site": NAMES, "status": FATES})
    result = joined(sites, crew, trees.assign(species=["oak", "ash"]), subplots)
    assert cells(result, "biomass") == [10, 0, None, None]
    assert (cells(result, "dbh")[:2], cells(result, "cover")[:2]) == ([15, None], [30, 8])
    assert result.attrs["account"]["measurements"][0]["unit"] == "kg/plot"


def test_a_list_of_subplots_that_nobody_filled_in_is_no_visit(sites):
    sites = with_measurements(sites.assign(sub_areas="1;1"), read_measure({"seedlings": "count"}))
    subplots = pd.DataFrame({"site_id": [f"{name}-{k}" for name in NAMES for k in (1, 2)]})
    subplots = subplots.assign(centre_lon=range(8), seedlings=[3, *[None] * 7])
    result = joined(sites, subplots, pd.DataFrame({"site": ["S02"], "status": "sampled"}))
    assert cells(result, "seedlings") == [None] * 4
    assert result.attrs["account"]["to_visit"] == ["S03", "S04"]


def test_a_measurement_that_failed_is_no_rejected_record(sites):
    pumps = pd.DataFrame({"site": NAMES, "pump_status": ["ok", "failed"] * 2, "y": [1, 2, 3, 4]})
    assert cells(joined(sites, pumps, pumps.assign(y=3), repeats="mean"), "y") == [2, 2.5, 3, 3.5]


def test_a_tree_without_a_value_is_not_taken_for_no_tree(sites):
    trees = pd.DataFrame({"site": ["S01", "S01", "S02", "S03"], "dbh": [9, 8, 7, None]})
    trees["kg"] = [5, None, None, None]
    result = joined(sites.assign(status="sampled"), trees, repeats="sum", absent=0)
    assert cells(result, "kg") == [None, None, 0, 0]


@pytest.mark.parametrize(
    ("own", "typed"),
    [
        (NAMES, ["LO26-S01", "LO26-S02", "lo26_s3", "LO26-S04"]),
        ([41201, 41202, 41203, 41204], [41201, 41202, 41203.0, "41204"]),
        (
            ["41201", "41202", "41203", "41204"],
            ["USGS-41201", "USGS-41202", "USGS-41203", "USGS-41204"],
        ),
        (["LO26-S01", "LO26-S02", "LO26-S03", "LO26-S04"], NAMES),
    ],
)
def test_sites_are_found_by_their_names_under_any_header(sites, own, typed):
    lab = pd.DataFrame({"n": [1, 2, 3, 4], "where": typed, "ph": [5, 6, 7, 8]})[::-1]
    assert cells(joined(sites.assign(site_id=own), lab), "ph") == [5, 6, 7, 8]


def test_names_that_only_resemble_a_sites_are_not_taken_for_it(sites):
    names = [*NAMES, "BLANK-S01", "S01-R1", "S01 DUP", "LO25-S02"]
    result = joined(sites, pd.DataFrame({"site": names, "ph": range(8)}))
    assert left_out(result) == {"not a site of this survey": [5, 6, 7, 8]}


def test_site_names_the_column_and_may_be_one_of_the_frames(sites):
    lab = pd.DataFrame({"lake": [7, 3], "ph": [5, 6]})
    with pytest.raises(gn.GeonmssError, match="names none of the survey's sites.* site="):
        gn.add_results(sites, lab)
    assert cells(joined(sites.assign(lake=[3, 9, 7, 1]), lab, site="lake"), "ph") == [
        6,
        None,
        5,
        None,
    ]


def test_a_change_knows_a_site_under_another_spelling(sites):
    before = sites.drop(columns="unit_id").assign(v=[10.0, 50, 90, 200])
    after = before.assign(v=[11.0, 52, 91, 202], geometry=before.translate(3, 3))
    expected = gn.estimate_change(before, after, "v")
    respelled = after.assign(site_id=["S-01", "s2", "S 03", "S_4"])
    pd.testing.assert_frame_equal(gn.estimate_change(before, respelled, "v"), expected)


def test_one_sheet_or_layer_can_be_chosen(sites):
    plots = pd.DataFrame({"site": NAMES, "cover": [9, 11, 9, 11]})
    vials = pd.DataFrame({"site": "S03", "depth": [0.1, 0.5]})
    for name in ("crew.xlsx", "crew.gpkg"):
        gn.write_layers(name, plots=plots, vials=vials)
        with pytest.warns(gn.GeonmssWarning, match=f"write it as {name}:NAME"):
            assert mean(gn.add_results(sites, name), "cover") == 10
        assert cells(joined(sites, f"{name}:plots"), "cover") == [9, 11, 9, 11]
        assert gn.read_results(name, layer="vials")["value"].tolist() == [0.1, 0.5]


@pytest.mark.parametrize(
    "text",
    [
        "site,lead,ph\n,ug/L,\nS01,1,5\nS02,<2,6\n",
        "Results\nPlot;lead;ph\nUnits;[ug/L];-\n1;1,0;5\n2;<2;6\n",
        "Report 7\nAnalyte,Unit,MDL,S01,S02\nlead,ug/L,2,1,ND\nph,,,5,6\n",
    ],
)
def test_a_row_of_units_and_sites_as_columns_are_read_even_from_an_archive(sites, text):
    with zipfile.ZipFile("lab.zip", "w") as archive:
        archive.writestr("export/lab.csv", text)
    for source in (file(text), "lab.zip"):
        result = joined(sites, source)
        assert (cells(result, "lead")[:2], cells(result, "ph")[:2]) == ([1, "<2"], [5, 6])
        assert result.attrs["account"]["measurements"][0]["unit"] == "ug/L"


def test_formatted_empty_rows_are_not_parsed(sites):
    pd.DataFrame({"site": NAMES, "ph": [5, 6, 7, 8]}).to_excel("plain.xlsx", index=False)
    empty = "".join(f'<row r="{k}"><c r="A{k}" s="0"/></row>' for k in range(6, 50_000))
    late = '<row r="50000"><c r="A50000" t="inlineStr"><is><t>S09</t></is></c></row>'
    with zipfile.ZipFile("plain.xlsx") as plain, zipfile.ZipFile("padded.xlsx", "w") as padded:
        for name in plain.namelist():
            ending = f"{empty}{late}</sheetData>".encode()
            padded.writestr(name, plain.read(name).replace(b"</sheetData>", ending))
    result = joined(sites, "padded.xlsx")
    assert cells(result, "ph") == [5, 6, 7, 8]
    assert left_out(result) == {"not a site of this survey": [50_000]}


def test_a_sheet_of_another_draw_is_refused(sites):
    sheet = sites.to_crs(4326).assign(lon=lambda s: s.geometry.x, lat=lambda s: s.geometry.y, ph=7)
    other = pd.DataFrame(sheet.drop(columns="geometry")).assign(site_id=NAMES[::-1])
    with pytest.raises(gn.GeonmssError, match="its S04 is unit 11, and the survey's is unit 14"):
        gn.add_results(sites, other)
    with pytest.raises(gn.GeonmssError, match="another draw: its S04 is 1,56. m from"):
        gn.add_results(sites, other.drop(columns="unit_id"))


def test_last_passes_over_a_blank_and_keep_takes_one_whole_visit():
    sites = points([(0, 0)], site_id=["S01"])
    rows = pd.DataFrame({"site": "S01", "visit": [1, 2], "ph": [5, 6], "lead": [3, None]})
    last = gn.add_results(sites, rows, repeats="last")
    assert last[["ph", "lead"]].to_numpy().tolist() == [[6, 3]]
    assert "lead" not in gn.add_results(sites, rows, keep={"visit": 2})
