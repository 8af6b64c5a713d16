"""An xlsx file as Excel lays it out, with date-times as styled day numbers."""

import zipfile
from datetime import datetime, timedelta
from xml.sax.saxutils import escape

_MAIN = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
_RELATION = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
_PACKAGE = 'xmlns="http://schemas.openxmlformats.org/package/2006/relationships"'
_STYLES = '<cellXfs count="2"><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs>'


def _column(at):
    return (_column(at // 26 - 1) if at >= 26 else "") + chr(65 + at % 26)


def _cell(place, value):
    if isinstance(value, str):
        return f'<c r="{place}" t="inlineStr"><is><t>{escape(value)}</t></is></c>'
    if isinstance(value, datetime):
        days = (value - datetime.fromisoformat("1899-12-30")) / timedelta(days=1)
        return f'<c r="{place}" s="1"><v>{days}</v></c>'
    return "" if value is None else f'<c r="{place}"><v>{value}</v></c>'


def write_workbook(path, **sheets):
    with zipfile.ZipFile(path, "w") as book:
        listed = relations = ""
        for at, (name, rows) in enumerate(sheets.items(), start=1):
            listed += f'<sheet name="{name}" sheetId="{at}" r:id="r{at}"/>'
            target = f"worksheets/sheet{at}.xml"
            relations += (
                f'<Relationship Id="r{at}" Type="{_RELATION}/worksheet" Target="{target}"/>'
            )
            body = "".join(
                f'<row r="{number}">'
                + "".join(_cell(f"{_column(n)}{number}", value) for n, value in enumerate(row))
                + "</row>"
                for number, row in enumerate(rows, start=1)
            )
            book.writestr(
                f"xl/{target}", f"<worksheet {_MAIN}><sheetData>{body}</sheetData></worksheet>"
            )
        office = (
            f'<Relationship Id="r" Type="{_RELATION}/officeDocument" Target="xl/workbook.xml"/>'
        )
        book.writestr("_rels/.rels", f"<Relationships {_PACKAGE}>{office}</Relationships>")
        book.writestr(
            "xl/_rels/workbook.xml.rels", f"<Relationships {_PACKAGE}>{relations}</Relationships>"
        )
        book.writestr("xl/styles.xml", f"<styleSheet {_MAIN}>{_STYLES}</styleSheet>")
        book.writestr(
            "xl/workbook.xml",
            f'<workbook {_MAIN} xmlns:r="{_RELATION}"><sheets>{listed}</sheets></workbook>',
        )
    return path
