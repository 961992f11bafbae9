"""Reading and writing the workbooks of spreadsheet programs: xlsx, xls and ods."""

from nearsift.index.formats.spreadsheets.records import read
from nearsift.index.formats.spreadsheets.writing import check_writable, copy_without, write

__all__ = ["check_writable", "copy_without", "read", "write"]
