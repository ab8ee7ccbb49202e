import openpyxl
import pytest

from particlesim.measured.reading.interpret import read_recording


@pytest.fixture
def read(tmp_path):
    def call(content, **options):
        path = tmp_path / "trace"
        if isinstance(content, dict):
            book = openpyxl.Workbook()
            for name, rows in content.items():
                sheet = book.create_sheet(name)
                for row in rows:
                    sheet.append(row)
            book.save(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_recording(path, **options)

    return call
