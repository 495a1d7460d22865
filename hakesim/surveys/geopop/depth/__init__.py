"""The depth model: fields at each haul's own position and depth, and catches with a stated mean."""
