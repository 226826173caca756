"""The files of S7: its settings and its workbooks."""
