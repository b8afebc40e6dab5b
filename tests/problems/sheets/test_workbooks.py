"""Workbooks, written here by the letter of their formats."""

import zipfile

import pytest

from boxdro import InputError
from boxdro.problems import clock, size_limits
from boxdro.problems.sheets.cells import WantedColumn
from boxdro.problems.sheets.columns import read_table
from boxdro.problems.sheets.parts import read_parts
from tests.support.problems import ROOT

SIZES = [1.234, 1.301, 0.1 + 0.2, 1e-7, 2.0, 1.187, 1.412, 0.935, 1.051]
PARTS = [[], ["", "Lot; size, mass"], ["", "part", "size"], *(["", f"P{n}", size] for n, size in enumerate(SIZES))]
SPREADSHEET = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
RELATION = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
RELATIONS = '<Relationships xmlns="http://schemas.openxmlformats.org/package/2006/relationships">{}</Relationships>'


def _archive(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return path


def _xlsx_rows(rows):
    text = ""
    for number, row in enumerate(rows, 1):
        text += f'<row r="{number}">'
        for letter, cell in zip("ABCD", row, strict=False):
            if not isinstance(cell, str):
                text += f'<c r="{letter}{number}"><v>{cell!r}</v></c>'
            elif cell:
                text += f'<c r="{letter}{number}" t="inlineStr"><is><t>{cell}</t></is></c>'
        text += "</row>"
    return text


def xlsx(folder, sheets, hidden=(), more=""):
    members = {
        "_rels/.rels": RELATIONS.format(
            f'<Relationship Id="w" Type="{RELATION}/officeDocument" Target="xl/workbook.xml"/>'
        )
    }
    entries = ""
    relations = ""
    for index, (name, rows) in enumerate(sheets.items(), 1):
        state = "hidden" if name in hidden else "visible"
        entries += f'<sheet name="{name}" sheetId="{index}" state="{state}" r:id="r{index}"/>'
        relations += f'<Relationship Id="r{index}" Type="{RELATION}/worksheet" Target="worksheets/{index}.xml"/>'
        data = f"<sheetData>{_xlsx_rows(rows)}{more}</sheetData>"
        members[f"xl/worksheets/{index}.xml"] = f'<worksheet xmlns="{SPREADSHEET}">{data}</worksheet>'
    workbook = f'<workbook xmlns="{SPREADSHEET}" xmlns:r="{RELATION}"><sheets>{entries}</sheets></workbook>'
    members |= {"xl/workbook.xml": workbook, "xl/_rels/workbook.xml.rels": RELATIONS.format(relations)}
    return _archive(folder / "t.xlsx", members)


def _ods_cell(cell):
    if not isinstance(cell, str):
        return f'<table:table-cell office:value-type="float" office:value="{cell!r}"/>'
    if cell:
        return f'<table:table-cell office:value-type="string"><text:p>{cell}</text:p></table:table-cell>'
    return "<table:table-cell/>"


def ods(folder, sheets, more=""):
    tables = ""
    for name, rows in sheets.items():
        text = "".join(f"<table:table-row>{''.join(map(_ods_cell, row or ['']))}</table:table-row>" for row in rows)
        tables += f'<table:table table:name="{name}">{text}{more}</table:table>'
    body = f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
    members = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:manifest/>",
        "content.xml": f"<office:document-content>{body}</office:document-content>",
    }
    return _archive(folder / "t.ods", members)


def xls(folder, sheets):
    """The format is binary. This file was saved from the sheets of the test below."""
    return ROOT / "tests/fixtures/parts.xls"


@pytest.mark.parametrize("write", [xlsx, ods, xls])
@pytest.mark.parametrize(("names", "decimal"), [(["size"], None), ([], ",")])
def test_numbers_and_row_numbers_come_back_exactly(tmp_path, write, names, decimal):
    table = read_parts(write(tmp_path, {"Notes": [["Checked weekly"]], "Data": PARTS}), names, decimal)
    assert table.columns["size"].tolist() == SIZES
    assert table.rows.tolist() == list(range(4, 13))


def test_the_sheet_is_named_where_several_would_do(tmp_path):
    path = xlsx(tmp_path, {"May": PARTS, "2024": PARTS[:-1], "Old": PARTS[:-2]}, hidden=["Old"])
    with pytest.raises(InputError, match="several sheets: 'May', '2024'; choose"):
        read_parts(path, ["size"])
    with pytest.raises(InputError, match="no sheet named 'Mai'; did you mean 'May'"):
        read_parts(path, ["size"], sheet="Mai")
    assert [len(read_parts(path, ["size"], sheet=sheet).rows) for sheet in ("may", 2024, "Old")] == [9, 8, 7]


def test_a_short_sheet_of_limits_is_passed_over_with_a_warning(tmp_path):
    path = xlsx(tmp_path, {"Limits": [["size"], [0.5], [2.5]], "Data": PARTS})
    with pytest.warns(UserWarning, match="read sheet 'Data'"):
        assert len(read_table(path, [WantedColumn("size")]).rows) == 9


def test_numbers_do_not_settle_the_decimal_mark_of_texts(tmp_path):
    path = xlsx(tmp_path, {"Data": [["size", "mass"], [1.234, "2,345"], [1.5, "2,456"]]})
    with pytest.raises(InputError, match=r"t.xlsx: sheet 'Data': column 'mass' is ambiguous"):
        read_parts(path, [])
    table = read_parts(path, [], decimal=",")
    assert [values.tolist() for values in table.columns.values()] == [[1.234, 1.5], [2.345, 2.456]]


def test_a_small_file_that_unpacks_to_a_huge_one_is_refused(tmp_path, monkeypatch):
    corner = '<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>'
    with pytest.raises(InputError, match="too large to read"):
        read_parts(xlsx(tmp_path, {"Data": PARTS}, more=corner), ["size"])

    monkeypatch.setattr(size_limits, "WORKBOOK_BYTES", 1 << 20)
    with pytest.raises(InputError, match="unpacks to 2 MB, more than the limit of 1 MB"):
        read_parts(xlsx(tmp_path, {"Data": PARTS}, more=" " * (2 << 20)), ["size"])
    repeated = f'<table:table-row table:number-rows-repeated="20000">{_ods_cell("x" * 100)}</table:table-row>'
    with pytest.raises(InputError, match="too large to read"):
        read_parts(ods(tmp_path, {"Data": PARTS}, more=repeated), ["size"])


def test_a_damaged_workbook_is_refused(tmp_path):
    path = xlsx(tmp_path, {"Data": PARTS})
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="cannot be read as a workbook"):
        read_parts(path, ["size"])


def test_reading_stops_with_the_clock(tmp_path):
    with clock.running(clock.Clock(0)), pytest.raises(clock.Stopped):
        read_parts(xlsx(tmp_path, {"Data": PARTS}), ["size"])
