"""boxdro against SCIP-SDP."""
