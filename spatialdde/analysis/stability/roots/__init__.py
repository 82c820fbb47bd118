"""The roots of one characteristic equation, which knows nothing of meshes."""
