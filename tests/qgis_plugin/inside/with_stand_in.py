"""What the command is given, and what becomes of its words. A small script stands in for it."""

import json
import os
import shutil
import sys
from pathlib import Path
from unittest import mock

from harness import Case, main, project
from osgeo import gdal
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsField,
    QgsGeometry,
    QgsProcessingFeatureSourceDefinition,
    QgsRasterLayer,
    QgsRasterRange,
    QgsSettings,
    QgsVectorLayer,
    QgsVectorLayerJoinInfo,
)
from qgis.PyQt.QtCore import QVariant

SETTING = "Processing/Configuration/GEONMSS_COMMAND"


class WithStandIn(Case):
    def setUp(self):
        super().setUp()
        self.stand_in("")
        self.addCleanup(QgsSettings().remove, SETTING)
        self.meuse = Path(shutil.copy("meuse.gpkg", self.folder))

    def stand_in(self, code):
        script = self.folder / "stand in"
        script.write_text(
            f"#!{sys.executable}\nimport json, os, sys, time\n"
            f"json.dump([sys.argv[1:], dict(os.environ)], open(__file__ + '.json', 'w'))\n{code}"
        )
        script.chmod(0o755)
        QgsSettings().setValue(SETTING, str(script))

    def sample(self, layer, **given):
        return self.execute("sample", INPUT=layer, N=5, OUTPUT=str(self.folder / "s.gpkg"), **given)

    def heard(self):
        return json.loads((self.folder / "stand in.json").read_text())

    def handed(self, layer):
        """The layer that the command would read."""
        self.assertIsNotNone(self.sample(layer), self.log.errors)
        return QgsVectorLayer(self.heard()[0][-1])

    def test_an_untouched_layer_is_its_own_file(self):
        self.sample(self.loaded(self.meuse), SEED=1)
        output = str(self.folder / "s.gpkg")
        expected = ["sample", "-n", "5", "--seed=1", "-o", output, "--overwrite", "--"]
        self.assertEqual(self.heard()[0], [*expected, str(self.meuse)])

    def test_one_layer_of_several_is_named(self):
        gdal.VectorTranslate(str(self.meuse), "rivers.gpkg", layerName="é 2", accessMode="update")
        self.sample(f"{self.meuse}|layername=é 2", EXCLUDE=[f"{self.meuse}|layerid=0"])
        self.assertLessEqual({"--layer=é 2", f"--exclude={self.meuse}:meuse"}, set(self.heard()[0]))

    def test_a_shapefile_is_copied_only_if_the_user_chose_its_encoding(self):
        path = self.folder / "old.shp"
        gdal.VectorTranslate(str(path), str(self.meuse), layerCreationOptions=["ENCODING="])
        layer = self.loaded(path)
        self.assertEqual(self.handed(layer).source(), str(path))
        layer.setProviderEncoding("windows-1250")
        self.assertTrue(self.handed(layer).source().endswith("layer.gpkg"))

    def test_a_selection(self):
        layer = self.loaded(self.meuse)
        layer.selectByIds([90, 3, 41])
        copy = self.handed(QgsProcessingFeatureSourceDefinition(layer.id(), True))
        self.assertEqual([row["fid"] for row in copy.getFeatures()], [3, 41, 90])
        self.assertEqual(Path(copy.source()).parent, self.folder / "s_inputs")

    def test_an_empty_selection_is_refused_and_leaves_nothing(self):
        layer = self.loaded(self.meuse)
        self.assertIsNone(self.sample(QgsProcessingFeatureSourceDefinition(layer.id(), True)))
        self.assertIn("no features", self.log.errors[0])
        self.assertFalse((self.folder / "s_inputs").exists())

    def test_a_filter(self):
        layer = self.loaded(self.meuse)
        layer.setSubsetString("zinc > 1000")
        self.assertEqual(self.handed(layer).featureCount(), 16)

    def test_unsaved_edits_in_the_order_that_saving_gives(self):
        layer = self.loaded(self.meuse)
        layer.startEditing()
        layer.deleteFeature(1)
        layer.changeAttributeValue(2, layer.fields().indexOf("zinc"), -1)
        for zinc in (-2, -3):
            new = QgsFeature(layer.getFeature(5))
            new["fid"], new["zinc"] = "Autogenerate", zinc
            layer.addFeature(new)
        zinc = [row["zinc"] for row in self.handed(layer).getFeatures()]
        self.assertEqual((len(zinc), zinc[0], zinc[-2:]), (156, -1, [-2, -3]))
        self.assertTrue(layer.isModified())

    def test_a_memory_layer_with_repeated_keys_and_an_invalid_shape(self):
        layer = self.loaded(
            "Polygon?crs=EPSG:32632&field=fid:int&field=geom:string", "a/b", "memory"
        )
        for _ in range(2):
            bow_tie = QgsFeature(layer.fields())
            bow_tie.setGeometry(QgsGeometry.fromWkt("POLYGON((0 0, 9 9, 9 0, 0 9, 0 0))"))
            bow_tie.setAttributes([7, "é"])
            layer.dataProvider().addFeature(bow_tie)
        layer.selectAll()
        for given in (layer, QgsProcessingFeatureSourceDefinition(layer.id(), True)):
            rows = [(row["fid"], row["geom"]) for row in self.handed(given).getFeatures()]
            self.assertEqual(rows, [(7, "é")] * 2)

    def test_joined_and_virtual_fields(self):
        layer, other = self.loaded(self.meuse), self.loaded("meuse.gpkg", "lab")
        join = QgsVectorLayerJoinInfo()
        join.setJoinLayer(other), join.setJoinFieldName("fid"), join.setTargetFieldName("fid")
        layer.addJoin(join)
        layer.addExpressionField("2 * zinc", QgsField("twice", QVariant.Double))
        row = next(self.handed(layer).getFeatures())
        self.assertEqual((row["lab_zinc"], row["twice"]), (row["zinc"], 2 * row["zinc"]))

    def test_a_crs_assigned_in_the_project(self):
        layer = self.loaded(self.meuse)
        layer.setCrs(QgsCoordinateReferenceSystem("EPSG:32632"))
        copy = self.handed(layer)
        self.assertEqual((copy.crs(), copy.extent()), (layer.crs(), layer.extent()))

    def test_a_raster_with_the_users_crs_and_no_data(self):
        layer = project.addMapLayer(QgsRasterLayer(str(Path("elevation.tif").absolute()), "dem"))
        self.execute("sampleraster", INPUT=layer, OUTPUT="TEMPORARY_OUTPUT")
        self.assertEqual(self.heard()[0][-1], layer.source())
        cells = gdal.Open(layer.source()).ReadAsArray(buf_type=gdal.GDT_Float64)
        middle = float(cells[len(cells) // 2].max())
        layer.setCrs(QgsCoordinateReferenceSystem("EPSG:3857"))
        layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(middle, 1e9)])
        self.sample(layer)
        copy = gdal.Open(self.heard()[0][-1])
        self.assertEqual(copy.GetSpatialRef().GetAuthorityCode(None), "3857")
        kept = copy.ReadAsArray()[copy.GetRasterBand(1).GetMaskBand().ReadAsArray() > 0]
        self.assertTrue(kept.size and kept.max() < middle < cells.max())

    def test_a_copied_input_is_not_replaced(self):
        gdal.VectorTranslate(str(self.folder / "s.gpkg"), str(self.meuse), layerName="sites")
        layer = self.loaded(f"{self.folder}/s.gpkg|layername=sites|subset=zinc > 500")
        self.assertIsNone(self.sample(layer))
        self.assertIn("would replace the input", self.log.errors[0])

    def test_awkward_values_arrive_whole(self):
        self.sample(
            self.loaded(self.meuse),
            STRATA="-a, b",
            CROSS=["$(c), é"],
            N_PER_STRATUM=["-x, y", "2", "", "", "z", 3],
            BREAKS="-1.5,2; 30",
            MORE_FLAGS=r'--title "C:\my maps"',
        )
        words = self.heard()[0]
        self.assertEqual(words[1:5], ["-n", "-x, y=2", "-n", "z=3"])
        self.assertEqual(words[6:9], ["--strata=-a, b", "--strata=$(c), é", "--breaks=-1.5,2,30"])
        self.assertIn(r"C:\my maps", words)

    def test_a_decimal_comma_is_not_read_as_two_numbers(self):
        self.assertIsNone(self.sample(self.loaded(self.meuse), BREAKS="0,5"))
        self.assertIn("“Class breaks” takes numbers", self.log.errors[0])

    def test_qgis_keeps_its_variables_to_itself(self):
        own = ["PYTHONHOME", "PYTHONPATH", "PROJ_LIB", "PROJ_DATA", "GDAL_DATA", "GDAL_DRIVER_PATH"]
        layer = self.loaded(self.meuse)
        with mock.patch.dict(os.environ, dict.fromkeys([*own, "MINE"], str(self.folder))):
            self.sample(layer)
        self.assertEqual(set(self.heard()[1]) & {*own, "MINE"}, {"MINE"})

    def test_progress_warnings_and_a_refusal(self):
        self.stand_in(
            "print('Frame: <b>Åsa</b>')\n"
            "sys.stderr.write('Progress: 40 Annealing\\nWarning: Łąka, or --size.\\n')\n"
            "sys.exit(\"Error: No column '--size'. Lower -n.\\nSee 'geonmss sample --help'.\")"
        )
        self.assertIsNone(self.sample(self.loaded(self.meuse)))
        self.assertEqual((self.log.steps, self.log.progress()), (["Annealing"], 40))
        self.assertEqual(self.log.lines, ["Frame: <b>Åsa</b>"])
        self.assertEqual(self.log.warnings, ["Warning: Łąka, or “Probabilities proportional to”."])
        self.assertEqual(set(self.log.errors), {"No column '--size'. Lower “Number of sites”."})

    def test_cancel_ends_the_command(self):
        self.stand_in(
            "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)\n"
            "print('Progress: 1', os.getpid(), file=sys.stderr); time.sleep(600)"
        )
        self.log.progressChanged.connect(self.log.cancel)
        self.assertIsNone(self.sample(self.loaded(self.meuse)))
        self.assertFalse(Path("/proc", self.log.steps[0]).exists())

    def test_a_missing_command_names_the_setting(self):
        QgsSettings().setValue(SETTING, str(self.folder / "gone"))
        self.assertIsNone(self.sample(self.loaded(self.meuse)))
        self.assertIn("Processing > Providers > geonmss", self.log.errors[0])


main()
