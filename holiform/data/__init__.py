"""Reading users' tables: typed columns, and text that is not what it seems."""
