import numpy as np
import pandas as pd
import pytest

import geonmss as gn
from tests.commands import run


@pytest.fixture(scope="module")
def sites():
    frame = gn.read_frame("sample_layers/meuse.gpkg")
    frame["mapped"] = np.where(frame["copper"] > 40, 1, 2)
    return gn.select_sites(frame, 20, method="nms", rng=1)


@pytest.fixture
def folder(sites, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gn.write_layers("survey.gpkg", sites=sites.drop(columns="zinc"))
    for k in range(3):
        year = sites.assign(zinc=sites["zinc"] - 10 * k, found=np.where(sites.zinc > 500, "1", "2"))
        year[["site_id", "zinc", "found"]].to_csv(f"lab{k}.csv", index=False)
        year.drop(columns="geometry").to_csv(f"sheet{k}.csv", index=False)


def test_accuracy_prints_the_matrix_and_saves_the_table(folder):
    output = run("accuracy survey.gpkg mapped found --results lab0.csv -o table.csv")
    sheet = pd.read_csv("sheet0.csv")
    assert f"{gn.error_matrix(sheet, 'mapped', 'found').iloc[0, 0]:.4f}" in output
    expected = gn.estimate_accuracy(sheet, "mapped", "found")["estimate"]
    np.testing.assert_allclose(pd.read_csv("table.csv")["estimate"], expected)


@pytest.mark.parametrize(
    ("words", "mean"),
    [
        ("sheet0.csv sheet2.csv zinc", -20),
        ("survey.gpkg zinc --results lab0.csv --results lab1.csv", -10),
        ("survey.gpkg zinc --results after=lab0.csv --results before=lab1.csv", 10),
        ("sheet0.csv sheet1.csv sheet2.csv zinc --years 2020,2022,2024", -5),
    ],
)
def test_change(folder, words, mean):
    output = run(f"change {words} -o table.csv")
    assert "20 of the 20 sites were revisited" in output
    assert pd.read_csv("table.csv")["estimate"].tolist() == pytest.approx([155 * mean, mean])


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ("sheet0.csv sheet1.csv sheet2.csv zinc", 2, "as many as --years"),
        ("sheet0.csv sheet1.csv", 2, "column"),
        ("survey.gpkg zinc --results lab0.csv", 2, "once for each of the 2"),
        ("sheet0.csv sheet1.csv zinc -o sheet1.csv --overwrite", 1, "sheet1.csv"),
    ],
)
def test_change_refusals(folder, words, code, message):
    output = run(f"change {words}", code)
    assert message in output
