"""The tutorials run as they are written, print what they show, and bear out what they claim."""

import re

import pytest

import tutorials
from support import ROOT, is_png

pytestmark = pytest.mark.long
NUMBER = r"-?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?"


def first_words(text):
    """Numbers, and the reason for which a search ends, may differ with rounding."""
    return [re.sub(NUMBER, "0", line).split()[:1] for line in text.splitlines()]


def after(words, text):
    return float(re.search(rf"{re.escape(words)}\s*({NUMBER})", text)[1].replace(",", ""))


def followed(name, folder):
    page = ROOT / "docs" / "tutorials" / f"{name}.md"
    outputs = tutorials.follow(page, folder)
    assert list(map(first_words, outputs)) == list(map(first_words, tutorials.shown(page)))
    assert all(map(is_png, tutorials.pictures(page, folder).values()))
    return outputs


def test_a_noisy_solver(tmp_path):
    usual, measured, search, horn = followed("noisy-solver", tmp_path)
    least = after("direct:", usual)
    assert 3e-3 < after("interval", measured) < 0.3
    assert after("auto:", search) < 1.05 * least and after("GP-LS:", search) < 1.2 * least
    assert after("\nLU", horn) < 1e-12 < 1e-9 < after("GMRES(1e-06)", horn)


def test_a_simulator(tmp_path):
    _, start, which, run, tighter, curve, narrow, shop = followed("simulator", tmp_path)
    assert start.count("NOT MET") == 2 and after("Simulations", which) == 0
    assert after("iterations,", tighter) < after("iterations,", run) / 2 and "NOT" not in curve
    assert after("width =", run) == pytest.approx(20.1, abs=0.3)
    assert "did not succeed" in narrow and after("Cost", shop) < 35


def test_a_weak_form(tmp_path):
    taylor, first, second = followed("weak-form", tmp_path)
    assert after("order", taylor) == pytest.approx(2, abs=0.05)
    assert after("Objective", second) < 0.15 * after("At the start", first)
    assert after("own N =", second) > after("own N =", first)
