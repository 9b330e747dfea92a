"""The first step: from a table's names and first rows to its layout. No number is added up here."""
