"""Pedigree drawings, checked from the SVG alone: nothing overlaps, and the lines say who is whose child."""

import itertools
from xml.etree import ElementTree

import brute
import numpy as np
import pandas as pd
import pytest
from matplotlib.textpath import TextPath

import bayespen as bp


def parse(svg):
    """By class, the points of each line or polygon; and each text with its place."""
    shapes, texts = {}, []
    for element in ElementTree.fromstring(svg):
        if element.get("points"):
            points = np.array([pair.split(",") for pair in element.get("points").split()], float)
            shapes.setdefault(element.get("class"), []).append(points)
        elif element.tag.endswith("text") and not element.get("text-anchor") and element.text not in ("P", "?"):
            texts.append((element.text, float(element.get("x")), float(element.get("y"))))
    return shapes, texts


def random_pedigree(seed):
    rng = np.random.default_rng([17, seed])
    table = brute.random_families(rng, count=1, size=int(rng.integers(3, 26)))
    names = {k: f"p{k}" + "W" * rng.integers(0, 8) for k in table["id"]} | {0: 0}
    return table.assign(**{column: table[column].map(names) for column in ("id", "father", "mother")}).sample(
        frac=1, random_state=rng
    )


@pytest.mark.parametrize("seed", range(40))
def test_nothing_overlaps_and_every_parent_is_joined_to_each_child(seed):
    table = random_pedigree(seed)
    shapes, texts = parse(bp.read_families(table).to_svg())
    boxes = [(*points.min(axis=0), *points.max(axis=0)) for points in shapes["person"]]
    centres = [((a + c) / 2, (b + d) / 2) for a, b, c, d in boxes]
    for text, x, y in texts:
        half = TextPath((0, 0), text, size=11).get_extents().width / 2
        boxes.append((x - half, y - 9, x + half, y + 2))
    assert not [
        1 for p, q in itertools.combinations(boxes, 2) if p[0] < q[2] and q[0] < p[2] and p[1] < q[3] and q[1] < p[3]
    ]

    def person_at(x, y):
        cx, cy = next(centre for centre in centres if abs(centre[0] - x) < 1 and abs(centre[1] - y) < 16)
        return next((text for text, tx, ty in texts if abs(tx - cx) < 1 and 20 < ty - cy < 36), 0)

    def on(point, line):
        return abs(point[1] - line[0, 1]) < 0.2 and line[:, 0].min() - 0.2 <= point[0] <= line[:, 0].max() + 0.2

    found = {}
    for top, bottom in shapes.get("child", []):
        (siblings,) = [line for line in shapes["siblings"] if on(top, line)]
        (descent,) = [line for line in shapes["descent"] if on(line[1], siblings)]
        (partners,) = [line for line in shapes["partners"] if on(descent[0], line)]
        assert not [
            1
            for x, y in centres
            if abs(y - partners[0, 1]) < 5 and partners[:, 0].min() + 1 < x < partners[:, 0].max() - 1
        ]
        found[person_at(*bottom)] = {person_at(*end) for end in partners}
    assert found == {row.id: {row.father, row.mother} for row in table.itertuples() if row.father or row.mother}


def test_the_notation_the_axes_and_the_command(run, tmp_path):
    table = pd.DataFrame(
        {
            "id": [1, 2, 3, 4, "<b>$x$", 6],
            "father": [0, 0, 1, 1, 3, 3],
            "mother": [0, 0, 2, 2, 4, 4],
            "sex": list("MFMFFF"),
            "twin": [0, 0, 0, 0, 1, 1],
            "proband": [0, 0, 0, 0, 0, 1],
            "dead": [1, 0, 0, 0, 0, 0],
            "affected": [0, 1, 0, 0, 0, 1],
            "age": 40,
        }
    )
    families = bp.read_families(table)
    shapes, texts = parse(families.to_svg())
    assert [len(shapes[name]) for name in ("partners", "twins", "proband", "dead")] == [3, 1, 1, 1]
    assert {"<b>$x$", "dx 40", "d. 40 y"} <= {text for text, _, _ in texts}
    assert "<b>$x$" in [text.get_text() for text in families.plot().texts]
    table.to_csv(tmp_path / "a.csv", index=False)
    assert run("draw", tmp_path / "a.csv")[1].strip() == families.to_svg()
    assert (
        run("draw", tmp_path / "a.csv", "--out", tmp_path / "a.png")[0] == 0
        and (tmp_path / "a.png").read_bytes()[1:4] == b"PNG"
    )
