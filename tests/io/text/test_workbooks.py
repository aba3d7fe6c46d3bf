"""Workbooks of every kind that is called xlsx or xls."""

import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pytest
import xlwt

from pmtorch.core.errors import InputError
from pmtorch.io.text.tables import read_table
from pmtorch.io.text.workbooks import xlsx_grids

DAY = datetime.datetime(2018, 1, 13)
# Each cell is a value and its format. The first time is a moment short of 01:00.
ROWS = [
    [("station", "@"), ("date", "@"), ("time", "@"), ("pm10", "@")],
    [(7, "000"), (DAY, "dd/mm/yyyy"), (1 / 24 - 3e-8, "hh:mm"), (12.5, "0")],
    [(12, "000"), (DAY, "dd/mm/yyyy"), (1, "hh:mm"), (30, "0.0")],
    [(12, "000"), (DAY.replace(hour=6), "dd/mm/yyyy"), (1, "[h]:mm"), ("<5", "@")],
]
CELLS = [
    ["007", "2018-01-13", "01:00:00", "12.5"],
    ["012", "2018-01-13", "24:00", "30"],
    ["012", "2018-01-13 06:00:00", "24:00", "<5"],
]


def saved(book):
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


def xlsx(rows):
    book = openpyxl.Workbook()
    book.create_sheet("hidden").sheet_state = "hidden"
    for sheet in book:
        for row, cells in enumerate(rows, start=1):
            for column, (value, number_format) in enumerate(cells, start=1):
                sheet.cell(row, column, value).number_format = number_format
    return saved(book)


def xls(rows):
    book = xlwt.Workbook()
    for title in ("Sheet", "hidden"):
        sheet = book.add_sheet(title)
        sheet.visibility = int(title == "hidden")
        for row, cells in enumerate(rows):
            for column, (value, number_format) in enumerate(cells):
                sheet.write(row, column, value, xlwt.easyxf(num_format_str=number_format))
    return saved(book)


def edited(data, old, new):
    """Return an xlsx file with some of its first sheet's XML replaced."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(result, "w") as target:
        assert old in source.read("xl/worksheets/sheet1.xml")
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return result.getvalue()


@pytest.mark.parametrize("make", [xlsx, xls])
def test_codes_dates_and_times_of_the_visible_sheet(make, write):
    path = write(make(ROWS), "book.xls")
    for source in (path, f"{path}:Sheet"):
        assert read_table(source).cells.to_numpy().tolist() == CELLS


def test_a_truncated_xls_is_refused(write):
    with pytest.raises(InputError, match="damaged or locked"):
        read_table(write(xls(ROWS)[:1500], "book.xls"))


def test_declared_rows_that_are_empty_take_no_room():
    far = b'<row r="900"><c r="A900"><v>5</v></c></row><row r="1048576"><c r="Z1048576"/></row>'
    grid = xlsx_grids(edited(xlsx(ROWS), b"</sheetData>", far + b"</sheetData>"), "")["Sheet"]
    assert list(grid.index) == [1, 2, 3, 4, 900]
    assert grid.shape[1] == 4


def test_a_formula_without_a_result_keeps_its_text():
    data = xlsx([[("pm10", "@")], [(3, "0")], [("=A2", "0"), ("=A3", "0")]])
    assert xlsx_grids(data, "")["Sheet"].loc[3].tolist() == ["=A2", "=A3"]


def test_a_formula_whose_result_is_blank_is_a_gap():
    data = xlsx([[("date", "@"), ("pm10", "@")], [("x", "@")]])
    blank = b'<c r="B2" t="str"><f>IF(1,"",2)</f><v></v></c></row></sheetData>'
    grid = xlsx_grids(edited(data, b"</row></sheetData>", blank), "")["Sheet"]
    assert grid.loc[2].tolist() == ["x", ""]


PAGE = """<html><head><meta charset="windows-1250"><style>td {color: red}</style></head>
<body><h2>Ovzduší</h2><table>
<tr><td rowspan=2>Date<td colspan=2>A<td colspan="2">Plzeň
<tr><th>NO<sub>2</sub><th>PM10<br>(&micro;g/m<sup>3</sup>)<th>NO2<th>PM10 (ug/m3)
<tr><td>13.01.2018<td>1<td>12,5<td>2<td>&nbsp;
<tr><td>14.01.2018<td>3<td>14<td>4<td><b>24</b>
</table></body></html>"""


def test_html_called_xls(load_files, write):
    stations = write("station,lon,lat\nA,13,49\nPlzeň,13.4,49.7\n", "stations.csv")
    network = load_files(write(PAGE.encode("cp1250"), "export.xls"), stations=stations)
    np.testing.assert_array_equal(network.readings[["A", "Plzeň"]], [[12.5, np.nan], [14, 24]])


def test_a_cell_of_html_holds_for_the_rows_that_it_spans(write):
    page = """Report: daily <table><tr><th>station</th><th>date</th><th>pm10</th><th>unit</th></tr>
    <tr><td rowspan="2">A</td><td>d1</td><td>1</td><td rowspan="3">ug/m3</td></tr>
    <tr><td>d2</td><td>2</td></tr><tr><td>B</td><td>d1</td></tr></table>"""
    assert read_table(write(page, "export.xls")).cells.to_numpy().tolist() == [
        ["A", "d1", "1", "ug/m3"],
        ["A", "d2", "2", "ug/m3"],
        ["B", "d1", "", "ug/m3"],
    ]


XML = """ <?xml version="1.0" encoding="UTF-16"?><?mso-application progid="Excel.Sheet"?>
<Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet"
 xmlns:ss="urn:schemas-microsoft-com:office:spreadsheet">
<Styles><Style ss:ID="code"><NumberFormat ss:Format="000"/></Style></Styles>
<Worksheet ss:Name="PM10"><Table>
<Row><Cell><Data ss:Type="String">station</Data></Cell><Cell><Data>date</Data></Cell>
<Cell><Data>time</Data></Cell><Cell><Data>pm10</Data></Cell></Row>
<Row ss:Index="5"><Cell ss:StyleID="code"><Data ss:Type="Number">7</Data></Cell>
<Cell><Data ss:Type="DateTime">2018-01-13T00:00:00.000</Data></Cell>
<Cell><Data ss:Type="DateTime">1899-12-31T01:00:00.000</Data></Cell></Row>
<Row><Cell><Data>B</Data></Cell><Cell ss:Index="4"><Data ss:Type="Number">12.5</Data></Cell></Row>
</Table></Worksheet>
<Worksheet ss:Name="old"><Table><Row><Cell><Data>date</Data></Cell></Row></Table>
<WorksheetOptions xmlns="urn:schemas-microsoft-com:office:excel"><Visible>SheetHidden</Visible>
</WorksheetOptions></Worksheet></Workbook>"""


def test_xml_called_xls(write):
    table = read_table(write(XML.encode("utf-16"), "export.xls"))
    assert (table.sheet, table.changes) == ("PM10", [])
    assert table.cells.T.to_dict("list") == {
        5: ["007", "2018-01-13", "01:00:00", ""],
        6: ["B", "", "", "12.5"],
    }


def test_xml_expands_no_entities(write):
    declared = XML.replace("<Workbook", '<!DOCTYPE x [<!ENTITY a "B">]><Workbook')
    with pytest.raises(InputError, match="damaged XML workbook"):
        read_table(write(declared.replace(">B<", ">&a;<"), "export.xls"))


def test_text_called_xls(load_files, write):
    text = "station\tlon\tlat\tdate\tpm10\nA\t10\t44\t2018-01-13\t12,5\n"
    network = load_files(write(text.encode("utf-16"), "export.xls"))
    assert network.readings.to_numpy().tolist() == [[12.5]]
