"""One reader for each mesh format. Each gives a `RawMesh`."""

MAP_SUFFIXES = (".geojson", ".json", ".topojson", ".shp", ".gpkg", ".zip")  # no meshes: `geo` reads these
