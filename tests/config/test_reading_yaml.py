"""YAML as people save it."""

import json
import random

import pytest
import yaml

from frgcore import InputError
from frgcore.config import text, yaml_file
from frgcore.config.point import read_point
from frgcore.config.yaml_file import read_yaml

CLEAN = """\
model:
  name: hubbard
  t_prime: -0.25
  mu: van_hove
method: {name: tufrg, mesh: [24, 24], refine: auto, bond_length: 2.01}
flow: {stop: 0.0002}
"""


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "point.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "  # 3,5 is a comment\n")),
        *(CLEAN.replace("0.0002", number) for number in ("2e-4", "2.0D-4", "'2e-4'", "2E−4", "+.0002")),
        CLEAN.replace("-0.25", "−0.25"),
        CLEAN.replace(" ", "\u00a0"),
        CLEAN.replace("[24, 24]", "[24,24]"),
        CLEAN.replace("[24, 24]", "[024, 24]"),
        CLEAN.upper(),
        CLEAN.title(),
        "# Schrödinger\n".encode("cp1252") + CLEAN.encode(),
        f"---\n{CLEAN}...\n",
        json.dumps(yaml.safe_load(CLEAN), indent="\t"),
    ],
    ids=lambda _: "",
)
def test_a_saved_variant_is_the_same_point(saved, content):
    clean = read_point(saved(CLEAN))
    assert (clean.model.t_prime, clean.flow.stop, clean.method.mesh) == (-0.25, 2e-4, (24, 24))
    assert read_point(saved(content)) == clean


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("-0.25", "-0,25"), "line 3: -0,25 has a decimal comma"),
        (CLEAN.replace("2.01", "2,01"), "line 5: 2,01 looks like a decimal comma"),
        ("U: [2,5, 3,0]", "line 1: 2,5 looks like a decimal comma"),
        ("U: [0,05]", "line 1: 0,05 looks like a decimal comma"),
        (CLEAN.replace("  mu", "  t_prime: 0\n  mu"), "line 4: duplicate key 't_prime', first on line 3"),
        (CLEAN[: CLEAN.index(", 24")], "line 5: .* cut off"),
        (CLEAN.replace("  name", "\tname"), "line 2: .* not tabs"),
        (f"{CLEAN}---\n{CLEAN}", "line 7: a second document"),
        ("a: 1\nb: !!python/name:os.system", "line 2: remove the tag"),
        ("a: 1\nb: \x07", "line 2: remove the control character"),
        ("a: 1\nb: Å".encode("cp1252"), "line 2: .* save it as UTF-8"),
        ("a: &a [*a]", "line 1: the alias"),
        ("a: " + "[" * 100_000, "line 1: .*nesting"),
        ("a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(40)), "nesting is deeper"),
        ("a0: &a0 1\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12)), "aliases"),
    ],
    ids=lambda _: "",
)
def test_an_ambiguous_file_is_refused_with_its_line(saved, content, message):
    with pytest.raises(InputError, match=f"point.yaml, .*{message}"):
        read_yaml(saved(content))


def test_compact_lists_merges_and_words(saved):
    content = "base: &b {x: 1, y: 2}\nno: {<<: *b, y: 3}\n2: [[3.84,0,0], [24,24], on, 1:30, 2024-01-01]"
    assert read_yaml(saved(content)) == {
        "base": {"x": 1, "y": 2},
        "no": {"x": 1, "y": 3},
        "2": [[3.84, 0, 0], [24, 24], "on", "1:30", "2024-01-01"],
    }


def test_missing_and_oversized_files(tmp_path):
    with pytest.raises(InputError, match="cannot read"):
        read_yaml(tmp_path / "absent.yaml")
    with (tmp_path / "large.yaml").open("wb") as handle:
        handle.truncate(text.MAX_FILE_MB * 2**20 + 1)
    with pytest.raises(InputError, match="larger than the limit"):
        read_yaml(tmp_path / "large.yaml")


def test_what_pyyaml_writes_is_read_back(saved):
    rng = random.Random(1)

    def value(depth):
        kind = rng.randrange(6 if depth < yaml_file.MAX_DEPTH // 8 else 4)
        if kind < 4:
            return [rng.uniform(-1, 1) * 10 ** rng.randint(-20, 20), rng.randint(-99, 99), "a $b'", None][
                kind
            ]
        items = [value(depth + 1) for _ in range(rng.randrange(5))]
        return items if kind == 4 else {f"key{n}": item for n, item in enumerate(items)}

    for flow_style in (True, False) * 25:
        data = {"top": value(0)}
        assert read_yaml(saved(yaml.safe_dump(data, default_flow_style=flow_style))) == data


def test_a_damaged_file_never_gives_a_traceback(saved):
    rng, refused = random.Random(2), 0
    for _ in range(300):
        at = rng.randrange(len(CLEAN))
        damaged = (
            CLEAN[:at] + rng.choice(["", *"[]{}:,&*!'\"-?|>%@\n"]) + CLEAN[at + rng.choice([0, 1, 999]) :]
        )
        try:
            read_point(saved(damaged))
        except InputError as error:
            refused += "point.yaml" in str(error)
    assert refused > 200
