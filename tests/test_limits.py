"""Every number that a user can give has limits, and the error message names them."""

import inspect
import re
import typing
from pathlib import Path

import pytest
from helpers.project import ROOT, SMALL_SITE
from hypothesis import given
from hypothesis import strategies as st

import gprnet
from gprnet import cli
from gprnet.support.limits import LIMITS

EXTREMES = st.sampled_from(["1e308", "-1e308", "nan", "inf"]) | st.integers(10**20, 10**30).map(str)


def numeric_options():
    """Yield the command, its required arguments and the name of every numeric option."""
    for command in cli.app.registered_commands:
        parameters = inspect.signature(command.callback).parameters
        required = [
            word
            for name, parameter in parameters.items()
            if parameter.default is parameter.empty
            for word in ([f"--{name}", "4"] if "OptionInfo" in repr(parameter) else ["a"])
        ]
        for name, parameter in parameters.items():
            kind = repr(typing.get_args(parameter.annotation)[0])
            if re.search(r"\b(int|float)\b", kind):
                yield command.callback.__name__, required, name


OPTIONS = list(numeric_options())


def test_every_numeric_option_has_limits():
    assert len(OPTIONS) > 60
    assert {name for *_, name in OPTIONS} - set(LIMITS) == set()


@given(st.sampled_from(OPTIONS), EXTREMES)
def test_extreme_option_is_refused_by_name_before_any_file_is_read(run, option, value):
    command, required, name = option
    flag = f"--{name.replace('_', '-')}"
    result = run(command, *required, f"{flag}={value}")
    assert result.status
    assert re.search(f"{flag}.*(limits|valid)", result.err), result.err


TOML_TEXTS = [SMALL_SITE, *(p.read_text() for p in sorted(ROOT.glob("datasets/scenes/*.toml")))]


@given(st.sampled_from(TOML_TEXTS), st.floats(0, 0.999), EXTREMES)
def test_extreme_number_in_a_site_or_scene_is_refused(run, text, fraction, value):
    text = re.sub(r"#.*|name = .*", "", text).replace("patterns]]", 'patterns]]\nname = "a"', 1)
    numbers = list(re.finditer(r"(?<=[ \[])-?\d[\d.]*", text))
    match = numbers[int(fraction * len(numbers))]
    Path("a.toml").write_text(text[: match.start()] + value + text[match.end() :])
    result = run("simulate", "a.toml", "--out", "a.nc")
    assert re.match(r"\s*error: a.toml: \w+.*limit", result.err), result.err


@pytest.mark.parametrize(
    "command",
    [
        "train dune --batch-size 65536 --out c",
        "train dune --batch-size 16000 --out c",
        "train fairbanks --preset trace --batch-size 16000 --out c",
        "train dune --devices 1000 --out c",
        "image a.nc --dx-m 100 --nx 128 --out v.nc",
        "image a.nc --dz-m 100 --nz 46 --out v.nc",
        "predict a.nc --antenna-offset-m 900",
        "predict a.nc --permittivity 1e308,1e308",
        "predict a.nc --site dune --boreholes deep.csv",
        "plot a.nc --band-mhz 1,1e308",
    ],
)
def test_numbers_too_large_for_their_use_are_refused(run, line, command):
    gprnet.write(line, "a.nc")
    Path("deep.csv").write_text("trace,interface,depth_m\n1,1,1e308")
    result = run(*command.split())
    assert (result.status, "limit" in result.err) == (1, True), result.err
