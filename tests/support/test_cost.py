import re
import runpy
from pathlib import Path

from dppcore.toolkit import Rates

ROOT = Path(__file__).parents[2]
SCRIPT = runpy.run_path(str(ROOT / "tests" / "benchmarks" / "costs.py"))


def test_rates_add_up_their_named_terms():
    assert Rates(call=1, points=0.5, products=0.01).seconds(points=4, products=100) == 4


def test_the_script_refits_every_set_of_rates():
    sources = [*(ROOT / "dppcore").rglob("*.py"), *(ROOT / "plugins").rglob("*.py")]
    lines = [line for path in sources for line in path.read_text("utf-8").splitlines()]
    defined = sum(len(re.findall(r"\bRates\(", line)) for line in lines if ">>>" not in line)
    assert len({id(SCRIPT["rates_named"](name)) for name in SCRIPT["JOBS"]}) == defined


def test_the_script_recovers_the_terms_of_an_estimate():
    name = "dppcore.core.rejection._RATES"
    estimate, _ = SCRIPT["JOBS"][name][0](10)
    assert SCRIPT["amounts"](SCRIPT["rates_named"](name), estimate) == [0, 1, 100, 1000]
