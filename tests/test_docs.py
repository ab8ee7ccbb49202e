"""The manual's examples and the example scripts run, and do what they claim.

A comment beside an example is checked if it has one of these forms:

    print(blocks.shape)  # (3, 5, 2)               a Python literal, to the digits that it gives
    print(a, b)  # the same number
    blocks = observe(...)  # ... shape (1002, 5)
    particlesim run mine.toml  # ... results/mine/ber.png
"""

import ast
import contextlib
import inspect
import io
import re
import runpy
import shlex
import tokenize
import tomllib
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
import typer

import analytic
import particlesim
from particlesim import load_scenario
from particlesim.cli.app import app
from particlesim.measured.packets.plan import read_plan
from particlesim.scenario.loading import parse_assignments

from helpers import ROOT, Z_LIMIT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PROGRAMS = ("particlesim", "scripts/run")
NUMBER = re.compile(r"-?\d+\.?\d*(?:e[-+]?\d+)?")


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def spans(page):
    """The inline code of a page, each on one line."""
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)
    return [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", prose)]


def each_page(having=lambda page: True):
    return pytest.mark.parametrize("page", list(filter(having, PAGES)), ids=lambda page: page.name)


def run_checked(code):
    """Run each statement and hold it to its comment. Gives the variables and all output."""
    tokens = tokenize.generate_tokens(io.StringIO(code).readline)
    comments = {t.start[0]: t.string.lstrip("# ") for t in tokens if t.type == tokenize.COMMENT}
    names, everything = {}, ""
    for statement in ast.parse(code).body:
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(compile(ast.Module([statement], []), "example", "exec"), names)
        printed, comment = output.getvalue(), comments.get(statement.end_lineno, "")
        everything += printed
        if printed:
            assert_printed(printed, comment)
        elif isinstance(statement, ast.Assign) and (
            shape := re.search(r"shape (\(.*?\))", comment)
        ):
            assert str(np.shape(eval(ast.unparse(statement.targets[0]), names))) == shape[1]
    return names, everything


def assert_printed(printed, comment):
    numbers = [float(each) for each in NUMBER.findall(printed)]
    if comment.startswith("the same number"):
        assert len(numbers) > 1
        assert numbers == pytest.approx([numbers[0]] * len(numbers), rel=1e-9, abs=0)
    elif is_literal(comment):
        assert words_of(printed) == words_of(comment)
        claims = NUMBER.findall(comment)
        assert len(numbers) == len(claims)
        for number, claim in zip(numbers, claims, strict=True):
            last_digit = 10.0 ** Decimal(claim).as_tuple().exponent
            assert abs(number - float(claim)) <= last_digit / 2, (printed, comment)


def is_literal(text):
    try:
        ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return False
    return True


def words_of(text):
    return re.findall(r"\w+", NUMBER.sub("", text))


@pytest.mark.parametrize(
    ("statement", "right", "wrong"),
    [
        ("print((3, 5, 2))", "(3, 5, 2)", "(3, 5)"),
        ("print(1.4463e-4)", "1.45e-4", "1.44e-4"),
        ("print(['ber', 'rmse'])", '["ber", "rmse"]', '["ber", "crb"]'),
        ("x = [[1, 2]]", "counts, shape (1, 2)", "counts, shape (2, 1)"),
        ("print(1e-20, 2e-20)", "two numbers", "the same number"),
    ],
)
def test_a_wrong_comment_is_caught(statement, right, wrong):
    run_checked(f"{statement}  # {right}")
    with pytest.raises(AssertionError):
        run_checked(f"{statement}  # {wrong}")


@each_page(lambda page: examples(page, "python"))
def test_python_examples_do_what_their_comments_say(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _, printed = run_checked("\n".join(examples(page, "python")))
    assert printed


def test_the_readme_finds_its_distance_with_few_errors():
    names, _ = run_checked(examples(ROOT / "README.md", "python")[0])
    channel, frame, detection = names["channel"], names["frame"], names["detection"]
    assert detection.estimates["distance"] == pytest.approx(channel.distance)
    expected = analytic.exact_ber(channel, frame) * frame.data_symbols
    assert expected < 0.03 * frame.data_symbols
    assert (detection.symbols != names["symbols"]).sum() < expected + Z_LIMIT * expected**0.5


def shell_lines(page):
    lines = "\n".join(examples(page, "sh")).replace("\\\n", "").splitlines()
    return [line for line in lines if line.partition(" ")[0] in PROGRAMS]


def runnable(page):
    """The commands that need neither a cluster nor a user's own recording."""
    return [line for line in shell_lines(page) if "--scheduler" not in line and "FILE" not in line]


@each_page(runnable)
def test_commands_run_and_write_what_they_say(page, cli, quick_validation):
    for line in runnable(page):
        words = shlex.split(line, comments=True)[1:]
        if ">" in words:
            status, printed, _ = cli(*words[:-2])
            Path(words[-1]).write_text(printed, "utf-8")
        else:
            fewer = ["--set", "run.trials=2"] * (words[0] in ("run", "validate", "paper"))
            status, printed, _ = cli(*words, *fewer)
        assert (status, bool(printed)) == (0, True), line
        for path in re.findall(r"results/[\w/.-]*\w", line.partition(" # ")[2]):
            assert Path(path).exists(), line


FLAGS = {
    name: {"--help", *(flag for each in command.params for flag in each.opts)}
    for name, command in typer.main.get_command(app).commands.items()
}


def named_commands(page):
    """Those in shell blocks and in the text, as words without the program's name."""
    lines = shell_lines(page) + [s for s in spans(page) if s.partition(" ")[0] in PROGRAMS]
    lines += [f"particlesim {s}" for s in spans(page) if " --" in s and s.split()[0] in FLAGS]
    found = (shlex.split(line, comments=True)[1:] for line in lines)
    return [words for words in found if words and words[0][0].islower()]


def flags_in(text):
    return set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", text))


@each_page()
def test_the_commands_and_flags_that_it_names_exist(page):
    for command, *words in named_commands(page):
        assert command in FLAGS
        assert flags_in(" ".join(words)) <= FLAGS[command], command
    of_scripts = flags_in(" ".join(each.read_text("utf-8") for each in ROOT.glob("scripts/*.py")))
    alone = flags_in(" ".join(span for span in spans(page) if span.startswith("--")))
    of_others = flags_in(" ".join(examples(page, "sh")))  # such as Dask's
    assert alone - of_scripts.union(of_others, *FLAGS.values()) == set()


def quoted_runs(page):
    """Runs of built-in scenarios that the text gives as the source of its figures."""
    runs = (words for words in named_commands(page) if len(words) > 1 and "--set" in words)
    return [words for words in runs if (ROOT / f"scenarios/{words[1]}.toml").exists()]


@each_page(quoted_runs)
def test_the_settings_that_it_quotes_are_accepted(page):
    for words in quoted_runs(page):
        assignments = [words[place + 1] for place, word in enumerate(words) if word == "--set"]
        changed = load_scenario(words[1], parse_assignments(assignments))
        assert changed.points != load_scenario(words[1]).points, words


OWNERS = {
    "channel": [analytic.Channel, analytic.Pipe, analytic.Sphere, analytic.Network],
    "frame": [analytic.Frame],
    "receiver": [particlesim.ReceiverSettings],
    "run": [particlesim.RunSettings],
}


@each_page()
def test_the_keys_that_it_names_exist(page):
    keys = re.findall(rf"(?<![\w./])({'|'.join(OWNERS)})\.(\w+)", " ".join(spans(page)))
    known = {
        (table, name)
        for table, owners in OWNERS.items()
        for owner in owners
        for name in (*dir(owner), *inspect.signature(owner).parameters, "json", "py")
    }
    assert set(keys) - known == set()


@each_page()
def test_the_source_files_that_it_names_exist(page):
    files = re.findall(r"(?<![\w./])\w+(?:/\w+)+\.py\b", page.read_text("utf-8"))
    roots = [ROOT, ROOT / "analytic", ROOT / "particlesim"]
    assert [file for file in files if not any((root / file).exists() for root in roots)] == []


@pytest.mark.parametrize(
    "text",
    [
        pytest.param(text, id=f"{page.name}-{number}")
        for page in PAGES
        for number, text in enumerate(examples(page, "toml"))
    ],
)
def test_toml_examples_load_and_take_effect(text, tmp_path):
    (tmp_path / "s.toml").write_text(text, "utf-8")
    document = tomllib.loads(text)
    if "packets" in document:
        assert len(read_plan(tmp_path / "s.toml").packets) == len(document["packets"])
        return
    scenario = load_scenario(tmp_path / "s.toml")
    assert scenario.points != load_scenario("base").points
    assert len(scenario.events) == len(document.get("events", []))
    assert document.get("sweep", {}).keys() - {"together"} <= scenario.sweep.keys()


def check_own_agent(names):
    timeline = names["transmission"].timeline
    assert timeline["distance"].iloc[-1] > timeline["distance"].iloc[0] + 10e-6
    last = timeline.iloc[-20:]
    miss = abs(last["distance_estimate"] - last["distance"])
    assert (miss < Z_LIMIT * last["distance_error"]).all()
    assert miss.mean() < 5e-6  # a receiver that did not track would miss by 14 µm
    assert last["release"].max() > 1.1 * names["frame"].molecules  # more when far
    assert Path("timeline.png").exists()


def check_own_chain(names):
    counts, expected = names["counts"], names["expected"]
    assert expected.min() > 100
    assert (abs(counts - expected) < Z_LIMIT * np.sqrt(expected)).all()


def check_own_receiver(names):
    table = names["result"].table.set_index(["receiver.kind", "frame.molecules"])
    assert (table.ber_high["sequence"] < table.ber_low["peak"]).all()
    assert (table.ber_high["peak"] < table.ber_low["dfe"]).all()


def check_sweep(names):
    ber = names["result"].table.pivot(index="frame.molecules", columns="run.source", values="ber")
    assert (ber.diff().iloc[1:] < 0).all(axis=None)
    assert (ber["particle"] / ber["gaussian"]).between(0.5, 2).all()
    assert Path("ber.png").exists()


def check_trajectories(names):
    dwell = names["dwell"]
    assert dwell.count() > 100
    assert abs(dwell.mean() - 1 / names["scenario"].channel.k_off) < Z_LIMIT * dwell.sem()
    assert Path("paths.png").exists()


def check_validate(names):
    assert names["result"].tables["engines"]["passed"].all()
    assert "fails" in names["result"].table["verdict"].tolist()


@pytest.mark.parametrize("script", sorted(ROOT.glob("scripts/examples/*.py")), ids=lambda p: p.name)
def test_example_scripts_give_sensible_results(
    script, tmp_path, monkeypatch, capsys, quick_validation
):
    """Each script needs a function check_NAME above, which is given its variables."""
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out
    globals()[f"check_{script.stem}"](names)


@each_page()
def test_links_lead_somewhere(page):
    broken = []
    for file, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{file}#{anchor}")
    assert broken == []


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("package", [analytic, particlesim], ids=lambda package: package.__name__)
def test_every_public_name_has_an_example_and_a_legible_signature(package):
    for name in package.__all__:
        public = getattr(package, name)
        assert ">>> " in public.__doc__, name
        if not name.startswith("Input"):
            assert not re.search(r"typing\.|numpy\.|Unpack", str(inspect.signature(public))), name
