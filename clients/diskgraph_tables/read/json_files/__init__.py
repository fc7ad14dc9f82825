"""JSON Lines, JSON documents, GeoJSON and Esri's JSON."""
