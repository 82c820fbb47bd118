"""Tables as people save them: CSV, TSV and xlsx, read by one reader.

table = read_table("counts.csv").where({"BundeslandID": 10})
days, deaths = table.dates("Time"), table.numbers("AnzahlTotSum")
"""

from spatialdde.tables.read import TABLE_SUFFIXES, read_table
from spatialdde.tables.sums import Sums
from spatialdde.tables.table import Table, code_key

__all__ = ["TABLE_SUFFIXES", "Sums", "Table", "code_key", "read_table"]
