"""Surveys in a project, in a model and in batch mode, drawn by the real command."""

from pathlib import Path

from harness import Case, Log, application, main, project, rows
from qgis.core import (
    QgsFeature,
    QgsField,
    QgsGeometry,
    QgsProcessingContext,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelChildParameterSource,
    QgsProcessingOutputLayerDefinition,
    QgsRectangle,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QVariant


def places(source):
    layer = source if isinstance(source, QgsVectorLayer) else QgsVectorLayer(source)
    return {row["site_id"]: row.geometry().asWkt() for row in layer.getFeatures()}


class Drawing(Case):
    def draw(self, layer="meuse.gpkg", name="survey.gpkg", **given):
        given = {"N": 12, "SEED": 1, **({} if "METHOD" in given else {"EFFORT": 0.1}), **given}
        return self.execute("sample", INPUT=layer, OUTPUT=self.to_load(name), **given)

    def names(self):
        return [layer.name() for layer in self.group()[1]]

    def test_a_temporary_survey_loads_styled_and_grouped_with_sites_on_top(self):
        self.draw(self.loaded("study_area.gpkg", "valley"), "TEMPORARY_OUTPUT", RESERVES=1)
        name, layers = self.group()
        self.assertEqual(name, "Survey of valley (temporary)")
        names = [layer.name() for layer in layers]
        self.assertEqual(names, ["sites", "boundary", "voronoi", "clusters", "design"])
        self.assertEqual(len(project.layerTreeRoot().findLayers()), 6)
        self.assertEqual(layers[0].renderer().type(), "categorizedSymbol")
        self.assertEqual(layers[0].featureCount(), 24)
        self.assertTrue(self.log.steps)

    def test_drawing_again_onto_a_loaded_survey_renews_its_layers(self):
        self.draw()
        before = [layer.id() for layer in self.group()[1]]
        self.assertIsNone(self.draw(SIZE="plomb é"))
        self.assertIn("'plomb é'", self.log.errors[0])
        self.assertEqual(len(places(self.group()[1][0])), 12)
        self.assertIsNotNone(self.draw("grid100.gpkg", N=7), self.log.errors)
        name, layers = self.group()
        self.assertEqual((name, [layer.id() for layer in layers]), ("survey", before))
        self.assertEqual(len(project.mapLayers()), len(before))
        self.assertTrue(all(layer.isValid() for layer in layers))
        self.assertEqual(len(places(layers[0])), 7)
        self.assertEqual({layer.crs().authid() for layer in layers}, {"EPSG:32632"})
        self.draw(METHOD="srs")
        self.assertNotIn("clusters", self.names())
        layers[0].startEditing()
        self.assertIsNone(self.draw())
        self.assertIn("is being edited", self.log.errors[-1])

    def test_drawing_again_never_loses_what_was_typed(self):
        def type_into(layer, column):
            layer.startEditing()
            layer.addAttribute(QgsField(column, QVariant.String))
            for row in layer.getFeatures():
                layer.changeAttributeValue(row.id(), layer.fields().indexOf(column), "typed")
            self.assertTrue(layer.commitChanges())

        self.draw(METHOD="lpm1")
        sites, *_, design = self.group()[1]
        type_into(design, "owner")
        type_into(sites, "depth")
        self.assertIsNotNone(self.draw(METHOD="lpm1", N=5), self.log.errors)
        [old] = self.folder.glob("replaced/*/survey.gpkg")
        self.assertEqual(rows(old, "design")[0]["owner"], "typed")
        self.assertEqual([row["depth"] for row in rows(old, "sites")], ["typed"] * 12)
        self.assertEqual(sites.featureCount(), 5)

    def test_a_copy_gives_the_sites_that_its_file_gives(self):
        layer = self.loaded("rivers.gpkg")
        layer.selectAll()
        copied = self.draw(QgsProcessingFeatureSourceDefinition(layer.id(), True), "copy.gpkg")
        self.assertEqual(places(copied["OUTPUT"]), places(self.draw(layer)["OUTPUT"]))

    def test_plots_load_styled_and_go_to_a_crew_with_its_reserves(self):
        given = {"PLOT_RADIUS": 10, "SUBPLOTS": "0:0,0:30", "RESERVES": 1, "SPACING": 150}
        self.draw("study_area.gpkg", N=5, MEASURE=["carbon", "t/ha", "pH", ""], **given)
        sites, plots = self.group()[1][:2]
        self.assertEqual((plots.name(), plots.featureCount()), ("plots", 20))
        self.assertEqual(plots.renderer().type(), "categorizedSymbol")
        base = [row["site_id"] for row in rows(sites) if row["role"] == "base"][:2]
        sites.selectByExpression(f"site_id IN ('{base[0]}', '{base[1]}')")
        files = {"SHEET": "é.csv", "GPX": "é.gpx", "KML": "é.kml", "FORM": "é.xlsx", "PROJECT": "é"}
        self.ran(
            "fieldfiles",
            INPUT=QgsProcessingFeatureSourceDefinition(sites.id(), True),
            TITLE="-Été",
            **{name: self.path(file) for name, file in {**files, "OUTPUT": "é.html"}.items()},
        )
        sheet = rows(self.path("é.csv"))
        crew = {*base, *(f"{name}-R1" for name in base)}
        self.assertEqual({row["site_id"] for row in sheet}, crew)
        self.assertTrue("pH" in sheet[0] and "fid" not in sheet[0])
        self.assertIn("<Polygon>", Path(self.path("é.kml")).read_text(encoding="utf-8"))
        self.assertTrue(Path(self.path("é.xlsx")).exists() and list(self.folder.glob("é/*.qg?")))

    def test_a_schedule_loads_its_routes_with_a_class_for_each_trip(self):
        self.draw("study_area.gpkg", SPACING=300, METHOD="lpm1")
        given = {"BASE_POINT": "9.35,50.04 [EPSG:4326]", "HOURS": 5, "CREWS": 2, "EFFORT": 0.1}
        given |= {"ROADS": "rivers.gpkg", "ROAD_SPEED": 12.5, "OUTPUT": self.to_load("days.gpkg")}
        self.ran("schedule", INPUT=self.group()[1][0], **given)
        sites, routes = self.group()[1][:2]
        self.assertEqual({row["crew"] for row in rows(sites)}, {1, 2})
        self.assertEqual(routes.renderer().categories()[0].label(), "Crew 1, day 1")
        self.assertIn("by road at 12.5 km/h", " ".join(self.log.lines))

    def test_transects(self):
        self.draw("study_area.gpkg", N=4, TRANSECTS=300, TRANSECT_ANGLE=90, TRANSECT_WIDTH=20)
        boxes = [row.geometry().boundingBox() for row in self.group()[1][0].getFeatures()]
        self.assertEqual([box.height() < 0.01 < box.width() for box in boxes], [True] * 4)

    def test_two_stages(self):
        homes = self.loaded("grid100.gpkg")
        box = homes.extent()
        box.grow(1)
        areas = self.loaded("Polygon?field=name:string", "areas", "memory")
        areas.setCrs(homes.crs())
        for strip in range(5):
            west = box.xMinimum() + strip * box.width() / 5
            ground = QgsRectangle(west, box.yMinimum(), west + box.width() / 5, box.yMaximum())
            area = QgsFeature(areas.fields())
            area.setGeometry(QgsGeometry.fromRect(ground))
            areas.dataProvider().addFeature(area)
        self.draw(areas, "areas.gpkg", N=3, WHOLE_UNITS=True)
        self.assertIsNotNone(self.draw(homes, N=4, FIRST_STAGE=self.group()[1][0]), self.log.errors)
        loaded = {layer.name(): layer for layer in self.group()[1]}
        self.assertAlmostEqual(sum(row["weight"] for row in rows(loaded["sites"])), 100)
        self.assertEqual(loaded["first_stage_sites"].featureCount(), 3)
        self.assertEqual(loaded["first_stage_sites"].renderer().type(), "categorizedSymbol")

    def test_a_raster_and_its_plan(self):
        given = {"INPUT": "elevation.tif", "MASK": "study_area.gpkg", "SPACING": 400}
        drawn = self.ran("sampleraster", N=8, METHOD="lpm1", OUTPUT=self.path("é.gpkg"), **given)
        self.assertEqual([row["drawn_by"] for row in rows(drawn["OUTPUT"])], ["lpm1"] * 8)
        planned = self.ran(
            "planraster", MEAN=40, SD=5, ASSURANCE="90%", OUTPUT=self.path("plan.csv"), **given
        )
        self.assertTrue(rows(planned["OUTPUT"]))
        self.assertIn("90%", " ".join(self.log.lines))

    def test_in_a_model_each_output_feeds_the_next_step(self):
        model, value = QgsProcessingModelAlgorithm(), QgsProcessingModelChildParameterSource
        steps = {
            "rich": ("native:extractbyexpression", "meuse.gpkg", {"EXPRESSION": "zinc > 300"}),
            "draw": ("geonmss:sample", "rich", {"N": 9, "METHOD": "grts"}),
            "map": ("geonmss:fieldfiles", "draw", {"GPX": str(self.folder / "sites.gpx")}),
            "plots": ("native:buffer", "draw", {}),
            "score": ("geonmss:spread", "draw", {}),
        }
        for name, (algorithm, source, given) in steps.items():
            child = QgsProcessingModelChildAlgorithm(algorithm)
            child.setChildId(name)
            for key, static in {"INPUT": source, **given}.items():
                child.addParameterSources(key, [value.fromStaticValue(static)])
            if source in steps:
                child.addParameterSources("INPUT", [value.fromChildOutput(source, "OUTPUT")])
            model.addChildAlgorithm(child)
        context = QgsProcessingContext()
        results, is_done = model.run({}, context, self.log)
        self.assertTrue(is_done, self.log.errors)
        plots = context.getMapLayer(results["CHILD_RESULTS"]["plots"]["OUTPUT"])
        self.assertEqual([row["zinc"] > 300 for row in plots.getFeatures()], [True] * 9)
        self.assertTrue(Path(results["CHILD_RESULTS"]["score"]["OUTPUT"]).exists())

    def test_in_batch_mode_each_row_gets_its_own_group(self):
        from processing.gui.Postprocessing import handleAlgorithmResults

        algorithm = application.processingRegistry().createAlgorithmById("geonmss:sample")
        for n in (3, 4):
            output = QgsProcessingOutputLayerDefinition(str(self.folder / f"{n}.gpkg"), project)
            given, context = (
                {"INPUT": "meuse.gpkg", "N": n, "METHOD": "srs", "OUTPUT": output},
                QgsProcessingContext(),
            )
            context.setProject(project)
            self.assertTrue(algorithm.run(given, context, self.log)[1])
            handleAlgorithmResults(algorithm, context, Log())
        groups = project.layerTreeRoot().findGroups()
        sizes = {group.name(): group.children()[0].layer().featureCount() for group in groups}
        self.assertEqual(sizes, {"3": 3, "4": 4})


main()
