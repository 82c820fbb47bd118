"""One reader for each mesh format. Each gives a `RawMesh`."""
