"""The tolerances that certificates, solvers and audits rest on, each with its reason.

A threshold that only steers one module is named at the top of that module.
"""

#: Feasibility asked of HiGHS. The LPs of problem (3) are scaled so that the fleet's power is 1.
LP_FEASIBILITY = 1e-9

#: Q counts as zero below this share of the fleet's power: ten times what the LP can resolve.
ZERO_MISMATCH = 1e-8

#: Relative rounding error allowed where exact arithmetic would give equality.
ROUNDING = 1e-11

#: MW or MWh by which an instruction may overshoot a battery and be clipped, not refused.
#: LP solvers meet bounds to about 1e-7.
INSTRUCTION_SLACK = 1e-6

#: MW by which a flow may pass a limit before it counts as a violation.
FLOW_SLACK_MW = 1e-6

#: Distribution factors below this are the rounding noise of a matrix inversion.
FACTOR_NOISE = 1e-12

#: MW or MWh that the audit of a dispatch forgives: solver error summed over a large network.
AUDIT_SLACK = 1e-5

#: Relative cost gap at which the iterations inside one dispatch window stop.
COST_GAP = 1e-9

#: Relative change in slope that is rounding, not a kink, in costs given to five decimals.
#: A fall would otherwise be refused as not convex, so more is forgiven there.
SLOPE_RISE = 2e-5
SLOPE_FALL = 2e-4

#: Share of a device's rating that the sizing of a bank with weather puts down to rounding. Without
#: it, an idle device whose drift is 1e-17 rather than 0 would empty its whole battery.
DEVICE_SLACK = 1e-12

#: Share of a device's storage by which it may end a schedule in debt: an LP's rounding, summed up.
DEBT_SLACK = 1e-6

#: °C by which the air of a room with two masses may pass its band. Air only nears what it follows,
#: so without this, one cool night would forbid all pre-cooling in the days before it.
AIR_SLACK_C = 1e-3

#: °C, kW a device or MW by which `verify` lets a condition fail: the rounding of a design.
CERTIFICATE_SLACK = 1e-6
