"""A curve and its constants. The second call finds every point in the store."""

import tempfile

import rsrpa_gpu as rs

with tempfile.TemporaryDirectory() as store:
    for _ in range(2):
        result = rs.curve(("He", "He"), basis="aug-cc-pVDZ", store=store)
        constants = result["RSH+lrRPAx"]
        print(f"R_e {constants.r_e:.3f} bohr, C6 {constants.c6:.3f}, {result.reused} points from the store")
