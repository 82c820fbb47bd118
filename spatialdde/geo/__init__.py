"""From maps to meshes and to fields on their nodes. This needs the `geo` extra."""
