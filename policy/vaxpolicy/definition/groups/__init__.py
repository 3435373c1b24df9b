"""The [groups] table: who there is, and who meets whom."""
