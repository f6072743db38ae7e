"""Bases that an earlier logpp or LogPPJ wrote. All that knows their formats is here.

A base that is up to date never enters this folder.

migration.py     opens a ledger of format 1 or 2 as it is, and migrates it
format1.py       converts a ledger of format 1 to format 2
format2.py       converts a book of format 2 to today's format
provisional.py   makes provisional keys for old logs, whose keys were not stored
recognition.py   gives old lines their true keys, when those lines are read again
watching.py      notes what recognition.py needs while a log is read
repairs.py       handles files that changed before a base of format 1 was migrated
importing.py     imports the counts of format 1 and of LogPPJ
adoption.py      takes in the months that LogPPJ wrote
recounting.py    gives older months the tables that they lack
"""
