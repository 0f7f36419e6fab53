import html
import re
from itertools import combinations, pairwise
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flowcore.draw import layout
from flowcore.draw.diagram import Arrow, Box, Diagram
from flowcore.draw.layout import Edge, lay_out
from flowcore.draw.render import to_mermaid, to_svg

SVG = "{http://www.w3.org/2000/svg}"
AWKWARD = [
    "<script>x</script>",
    'a"] --> b["',
    "end",
    "血圧 ضغط",
    "a & b #35;",
    "`*x*`",
    "direction LR",
    "%%",
]
PIEZO = (
    "device>probe probe>level level>fast level>delayed level>slow fast>compare slow>compare "
    "delayed>integrate compare>integrate integrate>restore delayed>tau tau>restore "
    "restore>waveform restore>marks marks>beats"
)


def diagram_of(wiring):
    arrows = tuple(Arrow(*each.split(">")) for each in wiring.split())
    keys = dict.fromkeys(key for arrow in arrows for key in (arrow.source, arrow.target))
    return Diagram("test", tuple(Box(key, key, "node", ("peak_stretcher",)) for key in keys), arrows)


def groups(svg, kind):
    return [g for g in ElementTree.fromstring(svg).iter(f"{SVG}g") if g.get("class").split()[0] == kind]


def routes_in(svg):
    lines = (g.find(f"{SVG}polyline").get("points") for g in groups(svg, "arrow"))
    return [[tuple(map(int, point.split(","))) for point in line.split()] for line in lines]


def segments(route):
    """Each as (left, top, right, bottom)."""
    return [(*map(min, a, b), *map(max, a, b)) for a, b in pairwise(route)]


def overlap(a, b):
    return a[0] < b[2] and b[0] < a[2] and a[1] < b[3] and b[1] < a[3]


def check(sizes, links):
    placed = lay_out(sizes, links)
    boxes = [(x, y, x + width, y + height) for x, y, width, height in placed.boxes]
    assert all(box[2] >= size[0] and box[3] == size[1] for box, size in zip(placed.boxes, sizes, strict=True))
    assert not any(overlap(a, b) for a, b in combinations(boxes, 2))
    lines, labels = [], []
    for number, (link, route) in enumerate(zip(links, placed.routes, strict=True)):
        source, target = boxes[link.source], boxes[link.target]
        (start_x, start_y), (x, y) = route[0], route[-1]
        assert source[0] < start_x < source[2] and start_y == source[3]
        assert target[0] < x < target[2] and y == target[1] and route[-2][1] < y
        lines += [(number, segment) for segment in segments(route)]
        if link.label_width:
            labels.append((x + 7, y - 18, x + 7 + link.label_width, y - 4))
    for _, line in lines:
        assert line[0] == line[2] or line[1] == line[3]
        assert not any(overlap(line, other) for other in boxes + labels)
    for left, top, right, bottom in boxes + labels + [line for _, line in lines]:
        assert 0 <= left <= right <= placed.width and 0 <= top <= bottom <= placed.height
    for (one, a), (other, b) in combinations(lines, 2):
        if one != other and a[0] == a[2] == b[0] == b[2]:
            assert a[3] < b[1] or b[3] < a[1], "two arrows share an upright line"
        if one != other and a[1] == a[3] == b[1] == b[3]:
            assert a[2] < b[0] or b[2] < a[0], "two arrows share a level line"


@st.composite
def graphs(draw):
    sizes = draw(st.lists(st.tuples(st.integers(90, 240), st.integers(30, 100)), min_size=1, max_size=12))
    box = st.integers(0, len(sizes) - 1)
    count = draw(st.integers(0, 24))
    link = st.builds(Edge, box, box, st.sampled_from([0, 0, 7, 60]))
    return sizes, draw(st.lists(link, min_size=count, max_size=count))


@settings(max_examples=150)
@given(graphs())
def test_arrows_join_their_boxes_and_keep_clear_of_boxes_labels_and_each_other(graph):
    check(*graph)


@given(graphs())
def test_arrows_sent_round_the_outside_keep_clear_too(graph):
    sizes, links = graph
    chain = [Edge(box, box + 1) for box in range(len(sizes) - 1)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(layout, "_MOST_SLOTS", 4)
        check(sizes, chain + links)


@pytest.mark.parametrize("wiring", [PIEZO, "in>sum sum>gain gain>out gain>delay delay>sum", "a>a a>a a>b a>b"])
def test_usual_graphs_have_no_crossings_and_fit_a_page(wiring):
    svg = to_svg(diagram_of(wiring))
    for one, other in combinations(routes_in(svg), 2):
        assert not any(overlap(a, b) for a in segments(one) for b in segments(other))
    assert int(ElementTree.fromstring(svg).get("width")) < 700


def test_a_chain_is_one_straight_line():
    assert len({x for route in routes_in(to_svg(diagram_of("a>bb bb>c c>d"))) for x, _ in route}) == 1


def test_only_the_arrow_that_closes_a_loop_points_up():
    routes = routes_in(to_svg(diagram_of("delay>sum sum>gain gain>delay in>sum")))
    assert [route[-1][1] < route[0][1] for route in routes] == [True, False, False, False]


def test_a_thousand_boxes_with_long_arrows_are_all_drawn(monkeypatch):
    monkeypatch.setattr(layout, "_MOST_SLOTS", 1000)
    svg = to_svg(diagram_of(" ".join(f"{n}>{n + 1} {n}>999" for n in range(999))))
    assert (len(groups(svg, "box")), len(groups(svg, "arrow"))) == (1000, 1998)


def test_an_empty_diagram_is_drawn():
    empty = Diagram("", (), ())
    assert not groups(to_svg(empty), "box")
    assert to_mermaid(empty).startswith("flowchart TD\n")


def test_roles_look_different_and_events_are_dashed():
    boxes = tuple(Box(role, role, role) for role in ("source", "input", "node", "output"))
    diagram = Diagram("", boxes, (Arrow("input", "node"), Arrow("node", "output", events=True)))
    svg = to_svg(diagram)
    assert len({g.find(f"{SVG}rect").get("fill") for g in groups(svg, "box")}) == 4
    assert ["stroke-dasharray" in g.find(f"{SVG}polyline").attrib for g in groups(svg, "arrow")] == [
        False,
        True,
    ]
    assert "n1 --> n2\n    n2 -.-> n3\n" in to_mermaid(diagram)


def labelled(text):
    return Diagram(text, (Box(text, text, "node", (text,)),), (Arrow(text, text, text),))


@pytest.mark.parametrize("text", AWKWARD)
def test_users_text_stays_text_in_svg(text):
    root = ElementTree.fromstring(to_svg(labelled(text)))
    assert [element.text for element in root.iter(f"{SVG}text")] == [text] * 3
    assert root.find(f".//{SVG}script") is None


@pytest.mark.parametrize("text", AWKWARD)
def test_users_text_stays_text_in_mermaid(text):
    _, box, arrow, *_ = to_mermaid(labelled(text)).splitlines()
    title, line = re.fullmatch(r' *n0\["([^"<]*)<br/>([^"<]*)"\]:::nodeBox', box).groups()
    label = re.fullmatch(r' *n0 -->\|"([^"<]*)"\| n0', arrow)[1]
    assert title == line == label
    assert html.unescape(title.replace("#", "&#")) == text
    assert not re.search(r"[`*%&]|direction\s", title)


@given(st.text(st.characters() | st.sampled_from("\0\n\x1b\ud800\uffff")))
def test_any_characters_give_well_formed_output(text):
    ElementTree.fromstring(to_svg(labelled(text)).encode())
    assert len(to_mermaid(labelled(text)).encode().decode().splitlines()) == 7


def test_long_values_and_long_lists_are_cut():
    svg = to_svg(Diagram("", (Box("a", "a", "node", ("0.123, " * 10_000,) * 100),), ()))
    shown = [element.text for element in ElementTree.fromstring(svg).iter(f"{SVG}text")]
    assert all(line.endswith("…") for line in shown[1:])
    assert len(svg) < 3000


def test_a_type_that_is_made_of_general_nodes_is_one_block(cli):
    picture = cli("draw", "ptt-monitor").output
    assert "pressure_alarms" in picture and "watch/crisis" not in picture
