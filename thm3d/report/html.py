"""The frame of the page: its style, its one script, and its elements. All text is escaped here."""

import base64
import hashlib
import struct
from collections.abc import Iterable, Sequence
from html import escape

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #22272e; background: #fff; max-width: 64rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.9rem; line-height: 1.2; margin-bottom: .3rem }
h2 { border-bottom: 2px solid #1f6fb2; margin-top: 2.4rem; padding-bottom: .2rem } h3 { margin: 1.6rem 0 .3rem }
.quiet, figcaption, small { color: #59626e } figcaption { font-size: .92rem } a { color: #1f6fb2 }
figure { margin: 1rem 0 1.8rem } img { width: 100%; height: auto }
.cards { display: grid; grid-template-columns: repeat(auto-fill, minmax(15.5rem, 1fr)); gap: .7rem; margin: 1rem 0 }
.cards div { background: #f3f6fa; border-radius: .4rem; padding: .7rem .9rem }
.cards dt { font-size: .92rem } .cards dd { margin: 0 }
.cards b { display: block; font-size: 1.55rem; line-height: 1.3; color: #14507f } .cards small { display: block; line-height: 1.35 }
table { border-collapse: collapse; width: 100%; font-size: .95rem }
th, td { text-align: left; padding: .3rem 1rem .3rem 0; vertical-align: top; border-bottom: 1px solid #e5e7eb; overflow-wrap: break-word }
tbody th { font-weight: 400 } .answers td:nth-child(2) { font-weight: 600; white-space: nowrap } .answers td:nth-child(3) { color: #59626e }
.table { overflow-x: auto }
pre { background: #f6f6f3; padding: 1rem; font-size: 13px; white-space: pre-wrap } summary { cursor: pointer }
.alert { background: #fdecea; border-left: 4px solid #c0392b; padding: .6rem 1rem }
.warning { background: #fff6e0; border-left: 4px solid #d99a00; padding: .4rem 1rem }
#clock { position: sticky; top: 0; background: #fff; border-bottom: 1px solid #e5e7eb; padding: .5rem 0 }
#clock label { display: flex; gap: 1rem; align-items: center } #clock input { flex: 1; min-width: 0 } #clock output { width: 10rem; font-weight: 600 }
@media print {
  body { font-size: 10.5pt; max-width: none; margin: 0; print-color-adjust: exact } #clock { display: none }
  figure, tr, .cards div { break-inside: avoid } h2, h3 { break-after: avoid } .cards { grid-template-columns: repeat(3, 1fr) }
}
"""
_SCRIPT = """
const clock = document.getElementById("clock");
if (clock) {
  const slider = clock.querySelector("input"), moments = clock.querySelectorAll("li");
  const show = () => {
    const moment = moments[slider.value].textContent;
    clock.querySelector("output").textContent = moment;
    slider.setAttribute("aria-valuetext", moment);
    for (const image of document.querySelectorAll("img[data-frame]"))
      image.hidden = image.dataset.frame !== slider.value;
  };
  slider.addEventListener("input", show);
  clock.hidden = false;
  show();
}
"""


def _hashed(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def document(title: str, body: Iterable[str]) -> str:
    policy = f"default-src 'none'; img-src data:; style-src {_hashed(_STYLE)}; script-src {_hashed(_SCRIPT)}; base-uri 'none'; form-action 'none'"
    head = (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        f"{tag('title', title)}<style>{_STYLE}</style></head><body>{tag('h1', title)}"
    )
    return "\n".join([head, *body, f"<script>{_SCRIPT}</script></body></html>\n"])


def tag(name: str, text: str, kind: str = "") -> str:
    return f"<{name}{f' class={kind}' * bool(kind)}>{escape(text)}</{name}>"


def table(rows: Iterable[Sequence[str]], head: Sequence[str] = (), kind: str = "plain") -> str:
    top = "".join(tag("th", cell) for cell in head)
    body = "".join(
        f"<tr>{tag('th', first)}{''.join(tag('td', cell) for cell in rest)}</tr>"
        for first, *rest in rows
    )
    return f'<div class="table"><table class="{kind}">{f"<thead><tr>{top}</tr></thead>" * bool(head)}<tbody>{body}</tbody></table></div>'


def cards(rows: Iterable[Sequence[str]]) -> str:
    """Each has a label, a value and a detail."""
    each = (f"<div>{tag('dt', a)}<dd>{tag('b', b)}{tag('small', c)}</dd></div>" for a, b, c in rows)
    return f'<dl class="cards">{"".join(each)}</dl>'


def figure(caption: str, *frames: bytes) -> str:
    """Of several frames, the last shows until the slider is moved."""
    images = []
    for number, png in enumerate(frames):
        width, height = struct.unpack(">II", png[16:24])
        state = f' data-frame="{number}"' * (len(frames) > 1) + " hidden" * (
            number < len(frames) - 1
        )
        source = "data:image/png;base64," + base64.b64encode(png).decode()
        images.append(
            f'<img alt="{escape(caption)}" width="{width}" height="{height}"{state} src="{source}">'
        )
    return f"<figure>{''.join(images)}{tag('figcaption', caption)}</figure>"


def slider(moments: Sequence[str]) -> str:
    """It is hidden where no script runs."""
    last, listed = len(moments) - 1, "".join(tag("li", moment) for moment in moments)
    return (
        f'<div id="clock" hidden><label>Time <input type="range" min="0" max="{last}" value="{last}" autocomplete="off">'
        f"<output></output></label><ol hidden>{listed}</ol></div>"
    )
