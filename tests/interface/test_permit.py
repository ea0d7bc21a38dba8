import re

from support import CASES, ROOT


def test_the_permit_is_short_and_its_tutorial_quotes_it():
    lines = (CASES / "permit.yaml").read_text(encoding="utf-8").replace("permit/", "").splitlines()
    page = (ROOT / "docs/tutorial_permit.md").read_text(encoding="utf-8")
    quoted = "".join(re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)).splitlines()
    assert len(lines) <= 50
    assert len(quoted) > 10
    assert set(map(str.strip, quoted)) <= set(map(str.strip, lines))
