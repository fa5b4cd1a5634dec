"""The building blocks of all readers: text, tables, images, arrays, and the `StoredScan` result."""
