import pytest
from helpers.project import SMALL_SITE
from hypothesis import given
from hypothesis import strategies as st

from gprnet import GprnetError
from gprnet.site import load_site
from gprnet.support.files import shipped_path


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("window_ns", "windw_ns", ["radar", "windw_ns", "did you mean 'window_ns'"]),
        (
            '{ material = "clay" }',
            '{ material = "cley" }',
            ["patterns[1].layers[2].material", "'clay'"],
        ),
        ("[4, 5]", "[5, 4]", ["materials.sand.permittivity", "write [4, 5]"]),
        ("[0.4, 1.4]", "[4, 5]", ["layers[1].thickness_m", "53.37 ns", "window_ns = 25"]),
        (", thickness_m = [0.4, 1.4]", "", ["layers[1].thickness_m", "add it"]),
        ('"sand only"', '"sand over clay"', ["patterns[2].name", "taken"]),
        ("[4, 5]", "[nan, 5]", ["permittivity", "limit"]),
        ("= 400", "= 400000000", ["frequency_mhz", "20000"]),
        ('name = "small"', "format_version = 2", ["format_version", "upgrade"]),
        ("[radar]", "[radar", ["not valid TOML", "line 4"]),
    ],
)
def test_invalid_site_error_names_the_key_and_the_fix(site_file, old, new, words):
    site_file.write_text(SMALL_SITE.replace(old, new))
    with pytest.raises(GprnetError) as error:
        load_site(site_file)
    for word in [site_file.name, *words]:
        assert word in str(error.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_notepad_encodings_and_letter_case_change_nothing(site_file, encoding):
    text = SMALL_SITE.replace("small", "Forêt")
    site_file.write_text(text, encoding="utf-8")
    expected = load_site(site_file)
    site_file.write_text(
        text.replace("[radar]", "[Radar]").replace("window_ns", "WINDOW_NS"),
        encoding,
        newline="\r\n",
    )
    assert load_site(site_file) == expected


@pytest.mark.parametrize(
    "path", sorted(shipped_path("datasets/sites").glob("*.toml")), ids=lambda p: p.stem
)
def test_shipped_sites_load_by_name(path):
    assert load_site(path.stem.replace("_", "-")).name == path.stem


def test_stray_byte_keeps_names_intact_and_unknown_code_page_is_refused(site_file):
    site_file.write_bytes(b"# 5 \xb0C" + SMALL_SITE.replace("small", "Forêt").encode())
    assert load_site(site_file).name == "Forêt"
    site_file.write_text(SMALL_SITE.replace("small", "Якутия"), "cp1251")
    with pytest.raises(GprnetError, match=r"line 2 .* save it as UTF-8"):
        load_site(site_file)


def test_a_misspelt_season_is_refused():
    site = load_site("fairbanks")
    assert site.in_season("Spring") == [False] * 4 + [True] * 3
    with pytest.raises(GprnetError, match="did you mean 'autumn'"):
        site.in_season("autum")


@given(
    st.integers(0, len(SMALL_SITE)), st.integers(0, 8), st.text('[]{}=",.-019e\nabz ', max_size=4)
)
def test_randomly_edited_site_loads_or_raises_a_gprnet_error(site_file, at, removed, added):
    site_file.write_text(SMALL_SITE[:at] + added + SMALL_SITE[at + removed :])
    try:
        assert load_site(site_file).patterns
    except GprnetError as error:
        assert str(error).startswith(str(site_file))
