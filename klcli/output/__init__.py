"""Everything the commands show or write. Importing a module here loads no array library."""
