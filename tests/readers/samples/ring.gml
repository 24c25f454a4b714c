# Repeated and missing labels, undeclared parallel edges, and a loop.
graph [
  label "graph [ 1e3"
  node [ id 0 label "Bath &amp; Wells" Longitude -2.4 Latitude 51.4 ]
  node [ id 1 label "Newport" Longitude -3.0 Latitude 51.6 ]
  node [ id 2 label "Newport " ]
  node [ id 3 ]
  edge [ source 2 target 3 km 1e2 ]
  edge [ source 0 target 1 km 60 ]
  edge [ source 1 target 0 km 45.5 ]
  edge [ source 1 target 2 km 100 ]
  edge [ source 3 target 3 km 1 ]
]
