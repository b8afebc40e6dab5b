"""Problem files as people save them, and as they get them wrong."""

import json
import tomllib

import pytest

import boxdro
from boxdro.problems import size_limits
from boxdro.problems.input.problem_file import problem_keys
from tests.support.problems import EXAMPLES, example

BIN = "# Größe\n" + (EXAMPLES / "bin.toml").read_text()


def _saved_in_other_ways():
    for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"):
        yield BIN.encode(encoding)
    for line_end in ("\r\n", "\r", " \t\n\n"):
        yield BIN.replace("\n", line_end).encode()
    yield BIN.replace("[0, 0]", "[0.0, 0e0]").encode()
    yield BIN.replace("threshold", "Threshold").replace("[ambiguity]", "[AMBIGUITY]").encode()
    yield BIN.replace("[[boxes]]", "[boxes]").encode()
    yield json.dumps(tomllib.loads(BIN)).encode("utf-16")


@pytest.mark.parametrize("data", list(_saved_in_other_ways()), ids=lambda _: "")
def test_other_ways_to_save_a_file(tmp_path, data):
    (tmp_path / "p.toml").write_bytes(data)
    assert boxdro.load(tmp_path / "p.toml") == example("bin")


@pytest.mark.parametrize("name", ["my box", "Größe", "窗口", "نیم\u200cفاصله"])
def test_a_name_that_is_not_one_word_is_quoted(tmp_path, name):
    keys = problem_keys(boxdro.load(EXAMPLES / "bin.toml"))
    keys["boxes"] = [{"name": name}]
    keys["minimize"] = f'"{name}".width[0] + "{name}".width[1]'
    keys["constraints"] = []
    boxdro.solve(keys, steps=10).save(tmp_path / "result.json")
    result = boxdro.Result.load(tmp_path / "result.json")
    assert result.boxes[0].name == name
    assert result.objective == 1.4
    assert boxdro.verify(result)


def test_a_scalar_stands_for_a_vector_of_one():
    keys = problem_keys(example("joint"))
    keys["domain"] = {"lower": 0, "upper": 1}
    keys["ambiguity"]["mean"] = 0.43
    keys["ambiguity"]["covariance"] = 0.006
    assert boxdro.load(keys) == example("joint")


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_keys_go_round(path):
    problem = boxdro.load(path)
    text = json.dumps(problem_keys(problem))
    assert boxdro.load(json.loads(text)) == problem


def _set_before_boxes(lower, upper, mass):
    return f"[[ambiguity.confidence]]\nlower = {lower}\nupper = {upper}\n{mass}\n[[boxes]]"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("threshold", "treshold", ["treshold: unknown key", "'threshold'"]),
        ("mean_radius", "mean_raduis", ["ambiguity.mean_raduis", "'mean_radius'"]),
        ('name = "bin"', 'name = "bin"\nminimize = "1"', ["boxes[0].minimize", "top of the file"]),
        ("threshold = 0.1", "", ["threshold: is missing"]),
        ("threshold = 0.1", "threshold = nan", ["threshold", "NaN"]),
        ("threshold = 0.1", "threshold = true", ["threshold", "number"]),
        ("threshold = 0.1", "threshold = 0,1", ["not valid TOML", "line 3"]),
        ("threshold = 0.1", "threshold = 0.1\nTHRESHOLD = 1", ["twice"]),
        ("upper = [1, 1]", "upper = [1, 1, 1]", ["domain.upper", "length"]),
        ("upper = [1, 1]", "upper = [1, -1]", ["domain", "reversed"]),
        ("upper = [1, 1]", "upper = [1, -inf]", ["domain.upper"]),
        ("mean = [0, 0]", "mean = [0]", ["ambiguity", "length"]),
        ("[0.5, 1]]", "[0.4, 1]]", ["ambiguity.covariance", "not symmetric"]),
        ("[0.5, 1]]", "[0.5, 0.1]]", ["ambiguity.covariance", "not positive definite"]),
        ("mean_radius = 0.1", "mean_radius = -1", ["ambiguity.mean_radius"]),
        ('name = "bin"', "weight = { min = 2, max = 1 }", ["boxes[0].weight", "reversed"]),
        ('name = "bin"', 'name = "bin"\n[[boxes]]\nname = "bin"', ["boxes[1].name", "twice"]),
        ('name = "bin"', "lower = [0, 0]", ["boxes[0]", "both lower and upper"]),
        ("threshold", 'minimize = "bin.width[0] * bin.width[1]"\nthreshold', ["minimize", "nonlinear"]),
        ("threshold", 'constraints = ["bim.width[0] <= 1"]\nthreshold', ["constraints[0]", "'bin'"]),
        ("threshold", 'constraints = ["bin.width[2] <= 1"]\nthreshold', ["constraints[0]", "no axis 2"]),
        ("threshold", 'minimize = "1"\nmaximize = "1"\nthreshold', ["only one"]),
        ("mean = [0, 0]", "mean = [-3, 0]", ["ambiguity set is empty"]),
        ("[[boxes]]", _set_before_boxes([0.9, 0.9], [1, 1], "at_least = 0.9"), ["ambiguity set is empty"]),
        ("[[boxes]]", _set_before_boxes([0, 0], [1, 1], "at_most = 0.9"), ["ambiguity set is empty"]),
        ("[[boxes]]", _set_before_boxes([0, 0], [1, 1], "at_most = 90"), ["ambiguity.confidence[0].at_most"]),
        ('name = "bin"', "[[boxes]]\n" * size_limits.BOXES, ["boxes", "limit"]),
    ],
)
def test_a_mistake_is_named(command, tmp_path, old, new, words):
    assert old in BIN
    (tmp_path / "p.toml").write_text(BIN.replace(old, new), encoding="utf-8")
    code, out, err = command("solve", "p.toml", "--json")
    assert code == 2, err
    assert out == "", err
    for word in words:
        assert word in err


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"", "is empty"),
        (BIN.replace('"bin"', '"Behälter"').encode("cp1252"), "save it as UTF-8"),
        (BIN.replace('"bin"', "“bin”").encode(), "curly quotes"),
        (b'{"threshold": 1, "threshold": 2}', "twice"),
        (b'{"boxes": ' + b"[" * 100000, "nested too deeply"),
        (bytes(range(256)), "not valid TOML"),
    ],
    ids=lambda _: "",
)
def test_an_unreadable_file_is_explained(tmp_path, data, reason):
    (tmp_path / "p.toml").write_bytes(data)
    with pytest.raises(boxdro.InputError, match=reason):
        boxdro.load(tmp_path / "p.toml")


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--delta 0.03", "1/33"),
        ("--delta 1/0", "positive number"),
        ("--steps 0", "whole numbers"),
        ("--steps 2.5", "whole numbers"),
        ("--steps 3x3x3", "dimension is 2"),
        ("--steps 1e12", "limit"),
        ("--steps 10 --delta 0.1", "only one"),
        ("--continuous --model lipschitz", "needs a lattice"),
        ("--lipschitz 3", "--model lipschitz"),
        ("--model exakt", "'exact'"),
        ("--gap -1", "gap"),
        ("--time-limit nan", "time_limit"),
    ],
)
def test_a_bad_lattice_or_setting_is_named(command, flags, reason):
    code, _, err = command("solve", EXAMPLES / "bin.toml", *flags.split())
    assert code == 2
    assert reason in err


@pytest.mark.parametrize(
    ("options", "steps"),
    [({"delta": 0.04}, [25, 25]), ({"delta": "1/12"}, [12, 12]), ({"steps": "8x4"}, [8, 4]), ({}, [100, 100])],
)
def test_ways_to_give_a_lattice(options, steps):
    assert boxdro.solve(example("bin"), **options).settings["steps"] == steps
