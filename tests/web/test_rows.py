"""The names of the page's rows, and what a request's numbers and sets come to."""

import pytest

from klcli.web import grid, order, server
from klcli.web.order import Order
from klcli.web.table import Loaded, keys_of, row_names
from klmodels import InputError, limits
from klmodels.readers import examine, pdg_source
from validation.methods.catalogue import HEADLINE
from validation.trust.auditing import DATASETS


def test_a_row_is_named_by_its_label_only_if_nothing_else_answers_to_that():
    assert keys_of(["A", "B", "A"]) == ["row 1", "B", "row 3"]
    labels = ["", "1", "2", "row 1"]
    names = row_names(examine({"label": labels, "value": [1.5, 1.6, 1.7, 1.8]}))
    assert list(names.values()) == ["", "row 2", "2", "row 1"]


def test_a_table_without_a_file_has_its_own_columns_and_rows():
    read = [{"label": label, "value": "1.5", "used": "yes"} for label in "AB"]
    columns, rows = grid._without_a_file(read)
    assert [(each.number, each.header) for each in columns] == [(1, "label"), (2, "value")]
    assert [(each.place, each.cells) for each in rows] == [(k, (k, "1.5")) for k in "AB"]
    assert len(grid._without_a_file(read[:1])[1]) == 1


def test_a_plain_table_has_no_notes_no_sheets_and_cells_of_bounded_length(ask, text):
    found = ask("/table", text.replace("A\t", "a" * 201 + "\t"))
    assert found["rows"][0]["cells"][0] == "a" * 200
    assert not found["sheets"] and not any(column["notes"] for column in found["columns"])
    assert ask("/table", {"example": "neutron"})["sheets"] == []


def test_an_end_that_was_asked_for_replaces_the_one_that_was_found():
    text = "value,other,lower,upper\n1.5,1.1,1.4,1.7\n1.7,1.2,1.5,1.8"
    loaded = Loaded(Order.of({"source": {"text": text}, "roles": {"2": "lower"}}))
    assert loaded.flags["lower_column"] == "2"


def test_a_set_keeps_its_name_unless_something_is_taken_from_it(text):
    def methods(name, **more):
        return Order.of({"source": {"text": text}, "methods": name, **more}).choices.methods

    assert (methods("default"), methods("nuclear")) == ("default", f"{HEADLINE},nuclear")
    assert methods("metrology", sampling=True).endswith("metrology")
    assert not {"metrology", *order.sampled("metrology")} & set(methods("metrology").split(","))
    assert Order.of({"source": {"text": text}}).datasets == DATASETS


def test_a_refusal_quotes_only_the_start_of_a_long_name():
    with pytest.raises(InputError, match=r"take 'x{50}' in"):
        order.checked("request", {"x" * 99: 1}, {})


def test_a_search_is_cut_short_and_counted(client, monkeypatch):
    class Match(str):
        def _asdict(self):
            return len(self)

    monkeypatch.setattr(pdg_source, "search", lambda words: [Match(words)] * 99)
    monkeypatch.setattr(pdg_source, "credit", str)
    found = client.post("/search", json={"words": "x" * 999}).json
    assert (found["matches"], found["count"]) == ([200] * 30, 99)


def test_each_refusal_has_its_status(client, monkeypatch, text, capsys):
    def status(size):
        return client.post("/table", data=" " * size, content_type="application/json").status_code

    assert (status(3 * order.MOST_BYTES), status(3 * order.MOST_BYTES + 1)) == (400, 413)
    assert "at http://127.0.0.1:8750/" in client.get("/", headers={"Host": "x.invalid"}).text
    monkeypatch.setattr(grid, "described", lambda _: 1 / 0)
    assert client.post("/table", json={"source": {"text": text}}).status_code == 500


def test_a_server_refuses_a_wide_table_that_the_command_line_takes(ask, monkeypatch):
    for name, limit in server._READER_LIMITS.items():
        assert limit < getattr(limits, name)
        monkeypatch.setattr(limits, name, limit)
    assert "200" in ask("/table", ("1.5," * 200 + "1.5\n") * 2)["error"]


def test_a_row_that_nothing_names_cannot_be_ticked_out(ask):
    rows = ask("/table", "label,value\n,1.5\nline 2,1.6\nB,1.7", out=["line 2"])["rows"]
    assert [(row["used"], row["fixed"]) for row in rows[:2]] == [(True, True), (True, False)]
